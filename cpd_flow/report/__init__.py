"""The HTML page that `--report` writes. It is one file that loads nothing else.

Start with page.py. The page is drawn from events and summaries. The commands that read files add a layer of
raw readings, and the page is then NOT PRIVATE.
"""
