"""Reaches the file systems that only the JVM knows, such as HDFS without libhdfs."""
