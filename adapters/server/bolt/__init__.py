"""Bolt, the protocol of Neo4j's drivers: how its messages and values are encoded."""
