"""Reporting keys that stop sending, and that come back, for the option `silent_after`.

Start reading at `silences`, which makes the events. `timers` counts how long each key has been quiet.
"""
