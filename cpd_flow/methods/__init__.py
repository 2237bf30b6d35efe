"""The ways of detecting a change: `adaptive`, `window` (which is `tuned` and `paper`) and `pooled`.

Each package has a `traits.py`, which says what settings the method takes, and a `method.py`, which watches
keys. Start with `traits.py` and `interface.py` in this folder, which say what those two files must provide.
`catalogue.py` lists the methods by name.
"""
