"""Private. Numbers, dates and JSON as people write them, for Kafka messages and files alike."""
