"""The manual's examples, and what their pages say that they print. tests/project/test_docs.py has the
convention."""

import re
from dataclasses import dataclass

from tests.support.commands import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"  # all its commands are run, in order, by tests/alerts/test_tutorial.py

_PARTS = re.compile(
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```|<!-- prints:(?P<hidden>.*?)-->", re.MULTILINE | re.DOTALL
)


@dataclass
class Block:
    place: str  # such as README.md:12
    language: str
    code: str
    prints: str = ""

    @property
    def commands(self):
        lines = self.code.replace("\\\n", " ").splitlines() if self.language == "sh" else []
        return [line for line in lines if line.startswith("cpd-flow ") or self.is_in_tutorial]

    @property
    def is_in_tutorial(self):
        return self.place.startswith(TUTORIAL.name)

    @property
    def is_run(self):
        return self.language == "python" or bool(self.commands)


def blocks_in(name, text):
    found = []
    for part in _PARTS.finditer(text):
        line = text.count("\n", 0, part.start()) + 1
        if part["language"] not in ("output", None):
            found.append(Block(f"{name}:{line}", part["language"], part["code"]))
        elif found and found[-1].is_run:
            found[-1].prints += (part["code"] or part["hidden"] or "") + "\n"
        else:
            raise ValueError(
                f"{name}:{line} states an output, but the block before it is not one that is run"
            )
    return found


def first_not_printed(stated, output):
    """The first stated line that the output lacks, taking them in order, or None."""
    remaining = (" ".join(line.split()) for line in output.splitlines())
    for line in filter(None, map(str.strip, stated.splitlines())):
        pattern = ".*".join(re.escape(piece.strip()) for piece in " ".join(line.split()).split("..."))
        if line != "..." and not any(re.fullmatch(pattern, printed) for printed in remaining):
            return line
    return None
