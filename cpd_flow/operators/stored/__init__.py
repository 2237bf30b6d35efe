"""The form in which snapshots hold shards and pools.

Start reading at `packing`, which turns state into checksummed bytes and back. `shards` and `pools` let the
commands `status` and `forget` work on stored state with no dataflow running.
"""
