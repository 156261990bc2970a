"""`watch`: follows a growing log, and says when a group is new, has grown or has ended."""
