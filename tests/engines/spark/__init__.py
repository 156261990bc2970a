"""Tests on real Spark and S3 servers, which fixtures.py starts on loopback."""
