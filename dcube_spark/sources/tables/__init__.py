"""Folders whose log says which of their files are data: Delta and Iceberg tables, and streaming sinks."""
