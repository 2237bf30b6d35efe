"""Holding many keys at once, in arrays, so that one kernel call can serve them all.

Start with `cohort.py`, which takes a batch from readings to events. `table.py` is the array with a row for
each key, `ledger.py` is the table of public facts, and `stored.py` works on cohorts in a snapshot.
"""
