"""Sources that give one node or edge at a time: JSON, GraphML and NetworkX."""
