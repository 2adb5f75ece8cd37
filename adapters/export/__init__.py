"""Writes a whole graph out again: as tables, as RDF, or into Neo4j."""
