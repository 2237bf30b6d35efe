"""Reads numbers, dates and time zones as people write them, for files and messages alike.

Start at `numbers.parse_alone` or `dates.parse_time`. Text that could mean two things is refused, and not
guessed at. `misspellings.py` suggests the right name for a mistyped one.
"""
