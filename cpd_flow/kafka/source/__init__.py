"""Private. Reading topics."""
