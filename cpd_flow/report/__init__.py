"""Private. A page that shows series with their events. It holds raw readings, and is NOT PRIVATE."""
