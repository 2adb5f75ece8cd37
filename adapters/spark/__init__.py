"""Builds and matches on Apache Spark, with one grammar for each shard of the edges."""
