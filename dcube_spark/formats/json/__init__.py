"""JSON: an object on each line, or records in an array."""
