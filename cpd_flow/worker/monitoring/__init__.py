"""What the worker tells the people who run it.

Start reading at `health`, which counts events and rejections and notices a stall. `metrics` serves those
counts over HTTP, `logs` sets up the log, and `fleet` sums up stored keys for `cpd-flow status`.
"""
