"""Working out what is where in a file, when the user has not said."""
