import subprocess
import sys

from tests.support.broker import free_port
from tests.support.commands import ROOT

TAKE_PORTS = "from tests.support.broker import free_port; print(*[free_port() for _ in range(150)]); input()"


def test_two_test_processes_never_choose_the_same_port():
    """Nothing listens on these ports, as between the choice of one and a server's start."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    others = [subprocess.Popen([sys.executable, "-u", "-c", TAKE_PORTS], cwd=ROOT, **pipes) for _ in range(2)]
    ports = [int(port) for other in others for port in other.stdout.readline().split()] + [free_port()]
    for other in others:
        other.communicate("\n")
    assert len(set(ports)) == 301
