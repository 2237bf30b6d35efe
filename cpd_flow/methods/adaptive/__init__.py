"""The `adaptive` method: make each point private once, and then analyse freely.

    points -> releases/ -> noisy sums and medians -> analysis/ -> events
                  ^----------- the next request ---------'

`releases` is the only part that sees a point, and `stream` hands each point to it. `analysis` is given what
was released, with counts and timestamps, and has no way to reach anything else. docs/proofs.md has the
proof.
"""
