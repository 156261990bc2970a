"""The Spark engine. Spark schedules tasks over packed records; tuples never cross the JVM row by row in a pass.

What workers import needs only NumPy and pyarrow.
"""
