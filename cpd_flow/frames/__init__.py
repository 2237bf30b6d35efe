"""`find_changes`, for DataFrames. narwhals lets the same code read those of pandas and of Polars.

`columns.py` works out which columns hold what, and `finding.py` runs the engine on them.
"""
