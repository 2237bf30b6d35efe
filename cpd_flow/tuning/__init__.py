"""Choosing settings by trying them: the `plan` and `backtest` commands.

Both add a step to some readings, run the real detector, and score its alarms. Start at `trials.py`, which
does that for both. `plan` builds on it in `power.py`, `plan.py` and `advice.py`, and `backtest` in
`backtest/`. `methods.py` holds what differs between methods, and `people.py` states a person's epsilon.
Whatever this package reports about a user's readings is NOT PRIVATE.
"""
