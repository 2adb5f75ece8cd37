"""The Neo4j behind the server: connections to it, and keeping the snapshot up with it."""
