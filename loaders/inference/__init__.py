"""Adds to an RDF graph the triples that its ontology entails."""
