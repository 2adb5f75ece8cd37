"""The Neo4j plugin that reports committed transactions: its Java sources, and how its jar is built."""
