"""Merges the segments of a stored tensor, with no dictionary and no table of codes on the driver."""
