"""Works out from a file's first rows whatever the user has not said about it.

Start at `columns.choose_columns`, which picks the value columns, and gets the key columns from `keys.py` and
the time columns from `time_columns.py`. Before that, `reshaping.py` and `layout.py` find a table's header and
data, or `nesting.py` finds the records in JSON.

Some names recur. `sample` is a `FirstRows`, and a column is an index into its header. `taken` columns already
have a role, while `free` or `available` ones do not. `asked` means that the user named the columns, so less
evidence is needed. `home` is the zone that settles abbreviations such as CST. A "clock" is a time of day with
no date, such as 06:40.
"""
