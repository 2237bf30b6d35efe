"""Preparation: readings in, points out.

`chain` runs the steps that keep state for each key, before any method sees a batch. First come the *screens*,
which choose readings by timestamps alone: `needs_time`, `clock`, `spent` and `stalls`. Then `counter` and
`bins` make points of those. Transforms and pairs keep no state, so a method applies them itself.
"""
