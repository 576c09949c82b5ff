"""Store and read a sweep's results folder: immutable Parquet files (shards), and a manifest of what was requested."""
