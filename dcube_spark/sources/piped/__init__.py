"""A pipe that a watch follows while it stays open."""
