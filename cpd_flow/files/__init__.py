"""Private. Reading tables as people save them. No message here quotes a cell."""
