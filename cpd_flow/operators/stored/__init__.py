"""Private. Shards as snapshots store them."""
