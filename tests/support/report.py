"""Reading the page that `--report` writes."""

import json
import re


def data_of(page):
    return json.loads(re.search(r'<script id="data" type="application/json">(.*?)</script>', page)[1])
