"""The state directory, and what is kept in it."""
