"""Saying whether each key is being watched, and what to do if it is not.

A status uses only public facts and values that are already private, so it costs no epsilon. Start with
`stages.py`, which defines what a method reports. `survey.py` gathers that for a cohort, `sentences.py` puts
it in words, and `blindness.py` sums it up for finished series.
"""
