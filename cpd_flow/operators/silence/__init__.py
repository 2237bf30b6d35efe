"""Private. Keys that stop sending, and that come back."""
