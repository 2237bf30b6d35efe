"""The `adaptive` method, which learns each sensor's usual level and noise, and reports steps away from them.

The idea is to pay for each point once. A key's points are cut into consecutive groups, and each group makes
one *release*: two noisy sums (a *block*) or a private median. Everything else is worked out from releases, so
it costs no more epsilon. That includes the *request*, which says what the next release is to be.

    points -> releases/ -> noisy sums and medians -> analysis/ -> events
                  ^----------- the next request ---------'

Start with `stream.py`, which runs this loop, and `request.py`. `releases/` makes points private, and
`analysis/` never sees one. The proof is in docs/proofs.md, under "The proof for `adaptive`".
"""
