"""A sweep's folder: immutable Parquet shards, and a manifest that says what was asked for."""
