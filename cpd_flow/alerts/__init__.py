"""Private. Delivering events to people. Nothing here ever holds a reading."""
