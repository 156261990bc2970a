"""One interface to classic Spark and to Spark Connect."""
