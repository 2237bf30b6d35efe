"""Working out events from what has been released. Nothing here can reach a point, so all of it is free."""
