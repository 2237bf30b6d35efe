"""Private. Writing to topics, with no repeats."""
