"""A score for every row, and how well the scores tell labelled rows apart."""
