"""All that knows how earlier releases stored things. It is applied at load, so other code knows only today's.

One number covers the state directory, the snapshots of the operator, and a `Detector`'s pickle:

    1  The first release. A shard was a list of sensors, each with its window.
    2  Cohorts of keys in tables, and `adaptive`. The directory gained runs.json and checksums on offsets.
    3  Pools, a new analysis for `adaptive`, and clocks, labels and spent time in a shard.
    4  Recent timestamps in a shard, plainer names for some fields, and a cohort in every pickle.

Start with `cohorts.py`, which `snapshots.py` and `pickles.py` both use. They work on plain MessagePack data,
so today's classes need no field for what has gone. The tests in tests/releases open what each release wrote.
"""

FORMAT = 4
