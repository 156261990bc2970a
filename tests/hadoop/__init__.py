"""Runs on real HDFS, YARN, S3A and catalogs. `make test-hadoop` fetches what they need."""
