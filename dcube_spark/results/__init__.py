"""A result's blocks and tuples as plain data, and their stored form."""
