"""From bytes to records: the formats that `catalogue.py` lists, and what they share."""
