"""The search over every column: leads are weighed by what else their actors agree on. See docs/how/scan.md."""
