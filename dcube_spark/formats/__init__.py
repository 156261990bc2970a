"""How to read a file: a module for each format, listed in reader.py."""
