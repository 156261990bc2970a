"""A Kafka topic of JSON records as an input."""
