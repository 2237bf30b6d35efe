"""The Bytewax step that watches pools, which are groups of sensors that are judged together.

The shards send it each member's scores. It decides on events, stores them in a snapshot, and only then
publishes them. Start reading at `step`. The statistics are in `cpd_flow.methods.pooled`.
"""
