"""The HTML pages that `--report` writes. Each is one file that loads nothing else.

Start with page.py, which draws series with their events, for `detect`, `locate` and `demo`. Unless it is of
pools, that page shows raw readings, and is NOT PRIVATE. fleet_page.py is the page of `cpd-flow events`, and
is drawn from events and summaries alone.
"""
