"""The `pooled` method, which watches a *pool* of members, such as the homes on one feeder, as a whole.

Each member's bins are scored against its own history. A pool's *lead* is how far its members' mean score is
from that of the other pools, so what all pools share, such as weather, cancels. A lead that passes a noisy
bar raises an alarm. One member moves a mean very little, so little noise hides all of its readings in a span
of `protect`.

    readings -> scoring -> open_bins -> roster -> runs -> events

Start with `scoring.py`, the only part that sees values, and then `board.py`, which runs the rest. The proof
is in docs/proofs.md, under "The proof for `pooled`".
"""
