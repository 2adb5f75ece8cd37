"""`gramsim serve`: a snapshot behind the protocols of Neo4j and of SPARQL endpoints."""
