"""What all readers share: options, input text, table headers and the graph builder."""
