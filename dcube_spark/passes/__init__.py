"""Answers a search's questions by scanning parts, on any engine."""
