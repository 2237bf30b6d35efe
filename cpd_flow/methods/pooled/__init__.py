"""Watching pools: the paper's algorithm across members, rather than across time.

    readings -> scoring -> open_bins -> roster -> runs -> events

`scoring` works beside each key, and compares its bins with its own history. All the rest is one `Board`,
which sees only those scores. docs/proofs.md has the proof.
"""
