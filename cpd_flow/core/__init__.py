"""What every method and every interface shares. Nothing here knows of Bytewax or Kafka.

Start with `settings.py`, which says how to watch a key, and `events.py`, which defines all that is published.
`keys/cohort.py` then shows the path from readings to events, and `detector.py` is its simplest user. For
privacy, `budget.py` decides how much noise is needed, and `identity.py` and `noise.py` derive it.
"""
