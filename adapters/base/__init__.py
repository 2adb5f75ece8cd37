"""What the query languages, the reports and the command line share."""
