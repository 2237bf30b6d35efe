"""Private. Simulated sensors, and choosing settings with them."""
