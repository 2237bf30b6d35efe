"""Imports run one way."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support.commands import ROOT

# `Settings` asks the methods, and stored state is upgraded as it is loaded, so these three go together.
ENGINE = ["core", "methods", "migrations"]
LAYERS = [
    *ENGINE, "theory", "formats", "frames", "operators", "kafka", "files", "alerts", "tuning", "report",
    "config", "worker", "cli",
]  # fmt: skip


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    paths = [*(ROOT / "cpd_flow").glob(f"{layer}.py"), *(ROOT / "cpd_flow" / layer).rglob("*.py")]
    names = [name for path in paths for name in imports_of(path)]
    used = {name.split(".")[1] for name in names if name.startswith("cpd_flow.")}
    assert paths and used <= {*ENGINE, *LAYERS[: LAYERS.index(layer) + 1]}


def imports_of(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    names = [f"{n.module}.{a.name}" for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names]
    return names + [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "cpd_flow").rglob("*.py")
    }
    needs = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports_of(path)}
        & paths.keys()
        for module, path in paths.items()
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(paths)  # it raises on a circle


def private_names_of_others(package):
    """Private names that a package uses and does not define, other than those of Python and libraries."""
    nodes = [node for path in package.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    defined = {
        node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef)
    }
    for node in nodes:
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif (
            isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and ast.unparse(node.value) == "self"
        ):
            defined.add(node.attr)
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - defined
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    used |= {a.name for n in imports if not n.module.startswith(f"cpd_flow.{package.name}") for a in n.names}
    return {name for name in used if name.startswith("_") and not name.endswith("__")}, defined


def test_no_package_touches_the_private_names_of_another():
    packages = [path.parent for path in (ROOT / "cpd_flow").glob("*/__init__.py")]
    found = {package.name: private_names_of_others(package) for package in packages}
    ours = set().union(*(defined for _, defined in found.values()))
    assert {name: used & ours for name, (used, _) in found.items() if used & ours} == {}


def test_a_touch_of_a_private_name_is_noticed(tmp_path):
    (tmp_path / "a.py").write_text("from cpd_flow.core.x import _b\nself._own = 1\nsensor._times = self._own")
    assert private_names_of_others(tmp_path)[0] == {"_b", "_times"}
