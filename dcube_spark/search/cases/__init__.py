"""The search over every column: leads are weighed by what else their actors agree on. docs/scan.md has the model."""
