"""The `backtest` command, which scores settings on a user's history. Its output is NOT PRIVATE.

Start at `runs.py`. `labels.py` reads the user's incidents, and `scoreboard.py` prints the results.
"""
