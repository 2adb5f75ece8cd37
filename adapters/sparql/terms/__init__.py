"""RDF terms: their values, their order and their numbers in a query."""
