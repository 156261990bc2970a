"""What to read: files and folders, pipes and frames."""
