"""Working out events from releases. Nothing here can see a point, so none of it costs epsilon.

Start with `sensor.py`, which defines what is known of a key, and `loop.py`, which handles each release. Two
medians get a key started (`learning.py`). After each block, the lens moves to follow the readings
(`lens.py`), the judge tests the history of blocks (`judge.py`), and any change is measured (`changes.py`).
The same blocks show whether the key has a cycle (`calendar.py`) or is a running total (`totals.py`).
"""
