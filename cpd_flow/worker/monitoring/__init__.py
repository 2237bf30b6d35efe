"""What the worker tells its operator: the log, the metrics and its health."""
