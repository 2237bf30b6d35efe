"""Opening a file, as far as its rows of cells or its JSON documents."""
