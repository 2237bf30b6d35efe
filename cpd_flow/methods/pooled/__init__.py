"""The `pooled` method, which watches a *pool* of members, such as the homes on one feeder, as a whole.

Each member's bins are compared with its own history. When a bin closes, each pool releases the noisy sum of
its members' scores, and those sums form its *curve*. Every event is worked out from the curves.

    readings -> scoring -> open_bins -> release -> curves -> incidents -> events

Start with `board.py`, which runs the rest. `scoring.py`, `release.py` and `accounting.py` are what the proof
in docs/proofs.md is about.
"""
