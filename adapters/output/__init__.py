"""Turns results and reports into text, JSON, CSV and Parquet."""
