"""RDF stores from the outside: export, write-back, the rdflib store, and the names that Cypher sees."""
