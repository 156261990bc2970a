"""Posts a watch's alerts to a URL: in order, at least once, and without holding the watch up."""
