"""`scan`: from a log's columns to facets, through the search, to cases in words."""
