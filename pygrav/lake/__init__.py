"""The lake: tracking data and runs as Hive-partitioned Parquet."""
