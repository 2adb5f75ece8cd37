"""Changes a store: from the sources of an update, from Cypher and from SPARQL Update."""
