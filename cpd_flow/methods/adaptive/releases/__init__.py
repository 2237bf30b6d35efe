"""The only code that turns points into output. What leaves it is private, and what it stores is secret."""
