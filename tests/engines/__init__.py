"""A package, so that any test can import `engines.spark.servers`."""
