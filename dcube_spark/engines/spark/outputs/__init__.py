"""Writes scored rows and catalog tables from a cluster."""
