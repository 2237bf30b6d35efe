"""The `pooled` method, which watches a *pool* of members, such as the homes on one feeder, as a whole.

Each member's bins are scored against its own history. A pool's *lead* says how its members' scores rank among
those of the other pools, so an effect that all pools share, such as weather, cancels. A lead that passes a
noisy bar raises an alarm. One member moves a lead very little, so a little noise hides all of that member's
readings within a span of `protect`.

    readings -> scoring -> open_bins -> roster -> runs -> events

Start with `scoring.py`, the only part that sees values, and then `board.py`, which runs the rest. The proof
is in docs/proofs.md, under "The proof for `pooled`".
"""
