"""Takes readings from parsed records, by finding their value, key, time and label fields.

Start at `picking.py`. `found.py` has the types that it returns, and `paths.py` explains how fields are named.
"""
