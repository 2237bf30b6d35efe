"""`find_changes`, for DataFrames. narwhals lets the same code read those of pandas and of Polars.

Start with `finding.py`. `columns.py` says which columns hold what, and `layout.py` makes series of the rows.
"""
