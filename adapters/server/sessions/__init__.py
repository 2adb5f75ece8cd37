"""One client's Bolt conversation, with the server alone or in front of a Neo4j."""
