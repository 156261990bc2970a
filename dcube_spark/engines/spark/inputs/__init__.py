"""Brings files, DataFrames and catalog tables to the workers."""
