"""Starting, reloading and stopping the worker.

Start reading at `control`, which turns signals into a decision to stop or restart. `reload` tries a new
config, `pace` spaces out slow snapshots, and `failures` explains a fatal error. `warm_up` and `memory`
prepare the process before it reads.
"""
