"""Upgrading state that earlier versions stored. It happens at load, so other code knows only today's format.

One number covers the state directory, the snapshots of the operator, and a `Detector`'s pickle:

    1  The first release. A shard was a list of sensors, each with its window.
    2  Cohorts of keys in tables, and `adaptive`. The directory gained runs.json and checksums on offsets.
    3  Pools, a new analysis for `adaptive`, and clocks, labels and spent time in a shard.
    4  Recent timestamps in a shard, plainer names for some fields, a cohort in every pickle, and
       pools that release a curve.

Start with `cohorts.py`, which upgrades a cohort or a pickled `Detector`. `snapshots.py` uses it for the
operator's shards. `pools.py` covers the pools, and `directory.py` the worker's other files. Cohorts are
upgraded as plain MessagePack data, so today's classes need no old fields. tests/releases opens what each
version wrote.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings.
"""

FORMAT = 4
