"""Opens a file, and gives its content as rows of text cells or as JSON documents.

Start at `opening.py`, which unpacks a file, tells its kind and decodes its text. Each other module reads one
kind. What the columns mean is decided later, in `infer/`.
"""
