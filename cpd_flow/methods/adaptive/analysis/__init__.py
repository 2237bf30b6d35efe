"""Working out events from releases. Nothing here can see a point, so none of it costs epsilon.

Start with `sensor.py`, which defines what is known of a key, and `state_machine.py`, which handles each
release. A key first learns its sensor (`learning.py`), then tests each block for a change (`deciding.py`),
and after an alarm measures that change (`measuring.py`).
"""
