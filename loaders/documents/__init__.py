"""Sources that give one node or edge at a time: JSON, GraphML, GEXF, GML, Pajek and NetworkX."""
