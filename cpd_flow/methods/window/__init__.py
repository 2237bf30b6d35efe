"""`tuned` and `paper`: compare the two halves of a sliding window, by rank alone.

If nothing has changed, a reading of the newer half is above one of the older in about half of all pairs. When
that share, with noise, passes a noisy threshold, the key raises an alarm. It waits a little, picks the best
place for the change with more noise, and starts again with an empty window. `paper` does this as Cummings,
Krehbiel, Lut and Zhang published it, and `tuned` spends its budget better.

Start with `watch.py`, which follows one key. The proofs are in docs/proofs.md, under "The proofs for
`tuned` and `paper`".
"""
