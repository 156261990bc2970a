"""`explain`: why an actor was named, from what the result itself holds."""
