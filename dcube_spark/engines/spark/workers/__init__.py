"""The records that travel through Spark, and the tasks that Python workers run on them."""
