"""Readers that turn Neo4j, RDF and exported files into one graph of arrays."""
