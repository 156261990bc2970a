"""Where the records that one job writes are kept for later jobs.

Workers that can open the work directory keep them there as files, and Spark carries only receipts. Otherwise the data
travels as packed rows, and rests in Parquet files, a table or the executors' disks.
"""
