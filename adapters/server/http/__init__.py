"""The SPARQL 1.1 Protocol, health and metrics."""
