"""The only code that sees a point. What leaves it is private, and everything that it stores is secret."""
