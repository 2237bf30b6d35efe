"""Reads sensor readings from files as people save them: CSV, workbooks, Parquet, JSON and more.

Start at `series.read_files`, which takes each file through these steps:

- `containers/` opens it, and gives rows of text cells or JSON documents.
- `infer/` looks at the first rows to find the header, and the value, key and time columns.
- `rows.py`, `json_records.py` or `payloads.py` turns each row or record into readings.
- `order.py` puts the readings oldest first, and repairs their times.

Three rules hold throughout. A file that could be read in two ways is refused, with the flag that would settle
it. No error or note quotes a cell, because any cell may be a private reading. And no single reading may
change how the others are read, because the privacy guarantee assumes that changing one reading changes
nothing else.
"""
