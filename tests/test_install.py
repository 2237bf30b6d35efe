"""Installing as strangers do: into a clean environment, away from the checkout."""

import glob
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.commands import ROOT, environment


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
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, source)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize(("version", "way"), [("3.11", "git"), ("3.12", "wheel")])
def test_the_demo_and_the_worker_run_from_a_clean_install(version, way, source, request, topics, tmp_path):
    target = request.getfixturevalue("wheel") if way == "wheel" else f"git+file://{source}"
    run(python_of(version), "-m", "venv", "--without-pip", tmp_path / "env")
    install = ["install", "-q", "--no-compile", "-c", ROOT / "constraints.txt", target]
    run(sys.executable, "-m", "pip", "--python", tmp_path / "env/bin/python", *install)
    program, topic, output = tmp_path / "env/bin/cpd-flow", topics.create(), topics.create()
    assert "4 change-points" in run(program, "demo", "--report=demo.html", cwd=tmp_path)

    kafka = [f"--brokers={topics.address}", f"--topic={topic}"]
    run(program, "feed", *kafka, "--sensors=2", cwd=tmp_path)
    worker = [program, "run", *kafka, f"--output-topic={output}", "--epsilon=inf", "--until-end"]
    run(*worker, cwd=tmp_path)
    assert [event["type"] for event in topics.events(output)] == ["alarm", "change_point"]
    assert "needs the extra `fast`" in run(*worker, "--client=librdkafka", cwd=tmp_path, code=2)


def test_the_wheel_is_whole_and_refuses_other_pythons(wheel, tmp_path):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name}
    paths = [path for path in (ROOT / "cpd_flow").rglob("*.*") if "__pycache__" not in path.parts]
    assert packed == {str(path.relative_to(ROOT)) for path in paths} and "cpd_flow/py.typed" in packed
    refusal = run(python_of("3.13"), "-m", "pip", "install", "--target", tmp_path, wheel, code=1)
    assert "requires a different Python" in refusal


def test_kernels_run_with_nowhere_to_cache(source, tmp_path):
    """A file stands where each cache directory would go, which stops even root."""
    shutil.copytree(source / "cpd_flow", tmp_path / "cpd_flow")
    for blocked in ("cpd_flow/core/__pycache__", "cache"):
        (tmp_path / blocked).touch()
    nowhere = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "4 change-points" in run(sys.executable, "-m", "cpd_flow", "demo", cwd=tmp_path, **nowhere)
    assert not list(tmp_path.rglob("*.nbi"))


def test_make_says_how_to_get_a_supported_python():
    assert "uv python install" in run("sh", ROOT / "scripts/find-python", code=1, PYTHON="false")
    assert run("sh", ROOT / "scripts/find-python", PYTHON=sys.executable).strip() == sys.executable
