"""Follows a log's files as they grow and are rotated, so that each row is read once. Start at look.py."""
