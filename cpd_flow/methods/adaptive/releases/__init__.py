"""Making points private. This is the only part of `adaptive` that turns points into output.

What it returns is differentially private, and what it stores is as secret as the readings. Start with
`gather.py`, which collects points and makes each release. `keying.py` gives each its own noise. A median puts
its points on a grid (`grids.py`), keeps them in a buffer (`buffers.py`), and picks a cell (`median.py`).
"""
