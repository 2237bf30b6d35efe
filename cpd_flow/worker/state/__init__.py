"""The state directory, which holds all that a worker needs to resume after a stop or a crash.

Start reading at `directory`, which lists its files and opens it for a run. `snapshot_database` looks after
Bytewax's snapshots, and `replays` and `key_limit` make sure that a replay repeats the crashed run.
`last_snapshot` and `forgetting` serve the commands `status` and `forget`.
"""
