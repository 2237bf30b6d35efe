"""Private. Numbers, dates and zones as people write them, for files and messages alike."""
