"""Gives values their codes, with no dictionary on the driver."""
