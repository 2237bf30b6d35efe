"""An edit recompiles the kernels that it reaches and no others, and a damaged entry is made again."""

import importlib
import sys

import pytest

SOURCES = {
    "__init__": "",
    "sizes": "STEP = 1\nUNUSED = 5\n",
    "parts": """
from cpd_flow.core.jit import inlined_subroutine, subroutine
from made_up import sizes

@subroutine
def step(x):
    return x + sizes.STEP
""",
    "kernels": """
from cpd_flow.core.jit import kernel
from made_up.parts import step

@kernel
def reaching(x):
    return step(x) * 10

@kernel
def apart(x):
    return x * 2
""",
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the package afresh, and gives the kernels' results and which of them were compiled."""
    (tmp_path / "made_up").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def start(old="", new=""):
        for name, source in SOURCES.items():
            (tmp_path / "made_up" / f"{name}.py").unlink(missing_ok=True)
            (tmp_path / "made_up" / f"{name.replace(old, new)}.py").write_text(source.replace(old, new))
        importlib.invalidate_caches()
        for name in [name for name in sys.modules if name.startswith("made_up")]:
            del sys.modules[name]
        module = importlib.import_module("made_up.kernels")
        kernels = module.reaching, module.apart
        return [kernel(1) for kernel in kernels], [one.__name__ for one in kernels if one.stats.cache_misses]

    assert start() == ([20, 2], ["reaching", "apart"])
    return start


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "results", "compiled"),
    [
        ("STEP = 1", "STEP = 2", [30, 2], ["reaching"]),
        ("x + sizes", "x - sizes", [0, 2], ["reaching"]),
        ("@subroutine", "@inlined_subroutine", [20, 2], ["reaching"]),
        ("parts", "pieces", [20, 2], ["reaching"]),
        ("x * 2", "x * 3", [20, 3], ["apart"]),
        ("UNUSED = 5", "UNUSED = 6", [20, 2], []),
        ("@kernel", "# a comment\n@kernel", [20, 2], []),
    ],
)
def test_an_edit_recompiles_what_it_reaches(start, old, new, results, compiled):
    assert start(old, new) == (results, compiled)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:900] + b"damage" + b[906:]])
def test_a_damaged_entry_is_made_again(start, tmp_path, damage):
    (entry,) = tmp_path.rglob("kernels.reaching.*.nbc")
    entry.write_bytes(damage(entry.read_bytes()))
    assert start() == ([20, 2], ["reaching"])
    assert start() == ([20, 2], [])
