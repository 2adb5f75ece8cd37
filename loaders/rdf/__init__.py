"""RDF files and rdflib graphs as one graph in which every term is a node and every quad an edge."""
