"""Query languages, write-back, export, the command line and Spark."""
