"""SPARQL on the engine: parsing, planning, evaluation and results."""
