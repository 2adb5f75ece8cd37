"""One module for each system that answers the Cypher benchmark."""
