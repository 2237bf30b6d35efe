"""What every method and every interface shares. Nothing here knows of Bytewax or Kafka.

Start with `settings.py`, which says how to watch a key, and `events.py`, which is all that is ever published.
`keys/cohort.py` then shows the way that readings take, and `detector.py` is the simplest user of it.
`identity.py`, `noise.py` and `budget.py` are where noise comes from, and how much of it there is.
"""
