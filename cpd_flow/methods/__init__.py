"""The ways of detecting a change: `adaptive`, `window` (which is `tuned` and `paper`) and `pooled`.

Each package has a `traits.py`, which says what settings it takes, and a `method.py`, which watches keys.
Start with `traits.py` and `interface.py` here, which describe those two. `catalogue.py` lists the methods.
"""
