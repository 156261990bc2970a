"""The search for the densest blocks."""
