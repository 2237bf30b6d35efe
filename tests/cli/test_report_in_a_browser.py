"""The report's script, run by Chromium."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.support.commands import cpd_flow

pytestmark = [pytest.mark.long, pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")]
QUIET = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
)


def drawn(page):
    flags = [*QUIET.split(), f"user-data-dir={page.parent / 'browser'}", "dump-dom"]
    if os.geteuid() == 0:
        flags.append("no-sandbox")
    line = ["chromium", *(f"--{flag}" for flag in flags), page.as_uri()]
    document = subprocess.run(line, capture_output=True, text=True, timeout=60).stdout
    return document.partition('<script id="data"')[0]


def test_sensors_from_different_periods_each_have_their_own_ticks(tmp_path):
    values = np.random.default_rng(0).normal(20, 1, 2000) + 9 * (np.arange(2000) >= 1000)
    for name, start in {"old": 1_400_000_000, "new": 1_772_323_200}.items():
        rows = "".join(f"{start + 600 * number},{value:.2f}\n" for number, value in enumerate(values))
        (tmp_path / f"{name}.csv").write_text("time,flow\n" + rows)
    (tmp_path / "bare.csv").write_text("flow\n" + "".join(f"{value:.2f}\n" for value in values))
    cpd_flow("detect", *tmp_path.glob("*.csv"), epsilon="inf", report=tmp_path / "page.html")
    page = drawn(tmp_path / "page.html")
    ticks = sorted(re.findall(r'%">(.*?)<', row) for row in page.split("<article")[1:])
    assert [own[0] for own in ticks] == ["14 May 2014", "2 Mar 2026", "reading 0"]
    assert min(map(len, ticks)) > 3
    assert page.count('class="raw outline"') == page.count('class="changed line"') == 3 and "NaN" not in page
