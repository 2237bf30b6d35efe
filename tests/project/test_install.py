"""Installing as strangers do: into a clean environment, away from the checkout."""

import glob
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.commands import ROOT, environment
from tests.support.registry import Registry
from tests.worker.test_messages import READING

pytestmark = pytest.mark.slow
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def run(*command, cwd=None, code=0, **env):
    done = subprocess.run(
        [str(part) for part in command], cwd=cwd, env=environment(**env), capture_output=True, text=True
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def python_of(version):
    pyenv = os.environ.get("PYENV_ROOT", os.path.expanduser("~/.pyenv"))
    for path in [*glob.glob(f"{pyenv}/versions/{version}.*/bin/python"), shutil.which(f"python{version}")]:
        if path and subprocess.run([path, "-c", "import ensurepip"], capture_output=True).returncode == 0:
            return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Python {version} is not installed")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """What a release is built from, as a git repository."""
    copy = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "cpd_flow", copy / "cpd_flow", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=-x", "-c", "user.email=x@example.org", "commit", "-m", "x"],
    ):
        run("git", *command, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    return next(folder.glob("*.whl"))


def install(env, target, constraints):
    options = ["install", "-q", "--no-compile", "-c", constraints, target]
    run(sys.executable, "-m", "pip", "--python", env / "bin/python", *options)
    return env / "bin/cpd-flow"


def works(program, topics, directory):
    """Try the demo, `feed` and the worker, and give the worker's command."""
    assert "4 change-points" in run(program, "demo", "--report=demo.html", cwd=directory)
    topic, output = topics.create(), topics.create()
    kafka = [f"--brokers={topics.address}", f"--topic={topic}"]
    run(program, "feed", *kafka, "--sensors=2", cwd=directory)
    topics.send(topic, [("bad", b'{"value": '), ("bad", {"value": {}})])
    worker = [program, "run", *kafka, f"--output-topic={output}", "--epsilon=inf", "--until-end"]
    assert "2 rejected" in run(*worker, cwd=directory)
    assert [event["type"] for event in topics.events(output)] == ["alarm", "change_point"]
    return worker


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_demo_and_the_worker_run_from_the_wheel(wheel, topics, tmp_path):
    """It fetches and compiles everything, and with the other Python."""
    run(python_of("3.12"), "-m", "venv", "--without-pip", tmp_path / "env")
    program = install(tmp_path / "env", wheel, ROOT / "constraints.txt")
    assert "compiling" in run(program, "compile", cwd=tmp_path)
    compiled = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    worker = works(program, topics, tmp_path)
    # An image is read-only, so it has a cache elsewhere. What was compiled in place is still found.
    run(program, "demo", "--method=paper,adaptive", cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "volume"))
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == compiled != {}
    assert "needs the extra `fast`" in run(*worker, "--client=librdkafka", cwd=tmp_path, code=2)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_the_lowest_versions_work_in_an_install_from_git(source, topics, tmp_path):
    def lowest(*extras):
        (tmp_path / "lowest.txt").write_text(run(sys.executable, ROOT / "scripts/lowest-versions", *extras))
        target = f"cpd-flow[{','.join(extras)}] @ git+file://localhost{source}"
        return install(tmp_path / "env", target, tmp_path / "lowest.txt")

    run(python_of("3.11"), "-m", "venv", "--without-pip", tmp_path / "env")
    program = lowest("fast", "excel", "parquet")
    worker = works(program, topics, tmp_path)
    again = run(*worker, "--client=librdkafka", "--state-dir=other", "--group=other", cwd=tmp_path)
    assert "2 rejected, 0 late, 1 alarm," in again
    assert "--brokers" in run(program, "run", "--help", NO_COLOR="1", COLUMNS="200")

    table = pd.DataFrame({"flow": [0.0] * 600 + [1.0] * 600})
    table.to_excel(tmp_path / "step.xlsx", index=False)
    table.to_parquet(tmp_path / "step.parquet")
    found = run(
        program, "detect", "step.xlsx", "step.parquet", "--epsilon=inf", "--method=tuned", cwd=tmp_path
    )
    assert found.count("went up at reading 600") == 2

    lowest("registry")
    with Registry() as registry:
        topic, writers = (
            topics.create(),
            [registry.json(), registry.avro(READING), registry.protobuf("plant.Simple")],
        )
        reading = {"value": 1.5, "timestamp": 1_700_000_000}
        topics.send(topic, [(f"sensor-{number}", write(reading)) for number, write in enumerate(writers)])
        framed = [f"--topic={topic}", "--format=registry", f"--schema-registry={registry.url}"]
        worker = [part for part in worker if not str(part).startswith("--topic")]
        assert " 3 readings, 0 rejected" in run(*worker, *framed, "--state-dir=third", cwd=tmp_path)


def test_constraints_pin_all_that_the_tests_and_every_extra_need():
    pinned = {
        canonicalize_name(line.partition("==")[0]) for line in (ROOT / "constraints.txt").read_text().split()
    }
    extras = PROJECT["optional-dependencies"]
    direct = PROJECT["dependencies"] + [need for name in extras.keys() - {"bench"} for need in extras[name]]
    assert needed_by(direct) - pinned == set()


def needed_by(direct):
    """The names of these requirements, and of all that they need in turn."""
    waiting, seen = [Requirement(need) for need in direct if not need.startswith("cpd-flow")], set()
    while waiting:
        need = waiting.pop()
        for extra in {"", *need.extras}:
            if (place := (canonicalize_name(need.name), extra)) not in seen:
                seen.add(place)
                inner = map(Requirement, metadata.requires(need.name) or [])
                waiting += [one for one in inner if not one.marker or one.marker.evaluate({"extra": extra})]
    return {name for name, _ in seen}


def test_the_wheel_is_whole_and_refuses_other_pythons(wheel, tmp_path):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name}
    paths = [path for path in (ROOT / "cpd_flow").rglob("*.*") if "__pycache__" not in path.parts]
    assert packed == {str(path.relative_to(ROOT)) for path in paths} and "cpd_flow/py.typed" in packed
    refusal = run(python_of("3.13"), "-m", "pip", "install", "--target", tmp_path, wheel, code=1)
    assert "requires a different Python" in refusal


def test_kernels_run_with_nowhere_to_cache(source, tmp_path):
    """A file stands where each cache directory would go, which stops even root."""
    shutil.copytree(source / "cpd_flow", tmp_path / "cpd_flow")
    for package in list(tmp_path.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "cache").touch()
    nowhere = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    (tmp_path / "step.csv").write_text("0\n" * 60 + "1\n" * 40)
    locate = [sys.executable, "-m", "cpd_flow", "locate", "step.csv", "--epsilon=inf"]
    assert "went up at reading 60" in run(*locate, cwd=tmp_path, **nowhere)
    assert not list(tmp_path.rglob("*.nbc"))


def test_make_says_how_to_get_a_supported_python():
    assert "uv python install" in run("sh", ROOT / "scripts/find-python", code=1, PYTHON="false")
    assert run("sh", ROOT / "scripts/find-python", PYTHON=sys.executable).strip() == sys.executable
