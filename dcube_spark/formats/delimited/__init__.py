"""CSV and other text whose cells are divided by a separator."""
