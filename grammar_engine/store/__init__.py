"""The store: a folder of Parquet files and a manifest. docs/store-format.md describes the format."""
