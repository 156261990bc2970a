"""Runs a search's passes over parts on a cluster."""
