"""Making a mistake in a copy of the project, and seeing whether tests/privacy notices. See mutants.py."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDER = "tests/privacy"

# An editable install points at the real package, so the process that runs the tests checks what it got.
_PYTEST_ON_THE_COPY = """
import pathlib, sys, cpd_flow, pytest
if pathlib.Path(cpd_flow.__file__).resolve().parents[1] != pathlib.Path.cwd().resolve():
    sys.exit(f"imported {cpd_flow.__file__}, and not the copy")
sys.exit(pytest.main(sys.argv[1:]))
"""


@dataclass(frozen=True)
class Mistake:
    name: str
    file: str  # under cpd_flow/
    right: str  # text that occurs once in the file
    wrong: str  # what replaces it
    likeliest: str  # the file of tests/privacy to try first, or file::test

    def applied(self, root=ROOT):
        """The file's text with the mistake made, or None if it no longer applies."""
        path = root / "cpd_flow" / self.file
        text = path.read_text() if path.exists() else ""
        return text.replace(self.right, self.wrong) if text.count(self.right) == 1 else None


def main(mistakes, names):
    """The exit status: 0 only if each mistake fails a test that passes without it."""
    if unknown := set(names) - {mistake.name for mistake in mistakes}:
        print(f"no mistake is called {', '.join(sorted(unknown))}. There are:", file=sys.stderr)
        print(*(mistake.name for mistake in mistakes), sep="\n", file=sys.stderr)
        return 2
    chosen = [mistake for mistake in mistakes if mistake.name in names or not names]
    caught = 0
    with tempfile.TemporaryDirectory(prefix="mutants-") as folder:
        clean = _copy(ROOT, Path(folder, "clean"))
        # This also compiles the kernels, once for all the copies.
        likeliest = {f"{FOLDER}/{mistake.likeliest}" for mistake in chosen if mistake.applied(clean)}
        if likeliest and (done := _pytest(clean, *sorted(likeliest))).returncode:
            print(f"the tests fail with no mistake made:\n{done.stdout}{done.stderr}")
            return 1
        for mistake in chosen:
            began = time.monotonic()
            verdict = _try(mistake, clean, Path(folder, mistake.name))
            caught += verdict.startswith("caught")
            print(f"{mistake.name} ({time.monotonic() - began:.0f} s): {verdict}", flush=True)
    print(f"{caught} of {len(chosen)} mistakes were caught")
    return int(caught < len(chosen))


def _try(mistake, clean, folder):
    text = mistake.applied(clean)
    if text is None:
        return f"NO LONGER APPLIES: {mistake.file} does not have {mistake.right!r} exactly once"
    _copy(clean, folder)
    (folder / "cpd_flow" / mistake.file).write_text(text)
    done = _pytest(folder, f"{FOLDER}/{mistake.likeliest}")
    unlikely = done.returncode == 0
    if unlikely:
        # test_mutants.py looks for the right text, so it would catch every mistake.
        done = _pytest(folder, FOLDER, f"--ignore={FOLDER}/test_mutants.py")
    shutil.rmtree(folder)
    if done.returncode == 0:
        return "SURVIVED"
    failed = re.search(r"^FAILED (.+?) - (assert|AssertionError|Failed: DID NOT)", done.stdout, re.M)
    if not failed:
        return f"BROKE THE RUN, and failed no assertion:\n{done.stdout}{done.stderr}"
    if unlikely and _pytest(clean, failed[1]).returncode:
        return f"NOT SHOWN: {failed[1]} fails with no mistake made"
    return f"caught by {failed[1].removeprefix(FOLDER + '/')}"


def _copy(root, folder):
    """With the compiled kernels, which are good for as long as a mistake does not reach them."""
    for name in ("cpd_flow", "tests", "benchmarks", "docs"):
        # pytest's compiled tests name the place where they were compiled.
        shutil.copytree(root / name, folder / name, ignore=shutil.ignore_patterns("*pytest*.pyc"))
    shutil.copy2(root / "pyproject.toml", folder)
    return folder


def _pytest(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.run(
        [sys.executable, "-c", _PYTEST_ON_THE_COPY, "-xq", "--tb=short", "--color=no", *arguments],
        cwd=folder,
        env=environment | {"PYTHONPATH": str(folder), "COLUMNS": "400"},
        capture_output=True,
        text=True,
    )
