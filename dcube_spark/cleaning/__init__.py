"""Applies buckets, filters and the measure to rows that were read, and accounts for every row."""
