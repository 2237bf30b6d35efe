"""Starting, reloading and stopping, alone or in a cluster."""
