"""Processes that start in a moment, since each is forked from one that has already loaded the package.

Importing numba and Bytewax, and loading the kernels, is most of what a short command costs. Forks have their
own signals, outputs and exit codes. But all share one seed for `hash` and whatever modules set at import, and
they heed neither PYTHONPATH nor `atexit`. Where those or the start itself are the point, use `subprocess`.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
from contextlib import nullcontext, suppress

from tests.support import seeding

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.preloaded"])


class Fork:
    """`python` with these arguments, and with the methods of `subprocess.Popen` that tests use.

    `stdout` and `stderr` are the paths of files. `stdin` is bytes, which come through a pipe.
    """

    def __init__(self, arguments, env, stdout, stderr, stdin=b"", cwd="."):
        reading, writing = _FORKS.Pipe(duplex=False)
        given = seeding.seed_for_a_fork(), arguments, env, reading, (stdout, stderr), cwd
        self._process = _FORKS.Process(target=_run_seeded, args=given, daemon=True)
        with reading:
            self._process.start()
        self.pid = self._process.pid
        with suppress(BrokenPipeError), writing, open(writing.fileno(), "wb", closefd=False) as pipe:
            pipe.write(stdin)

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            self.kill()
            raise subprocess.TimeoutExpired("python", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run_seeded(seed, *given):
    with nullcontext() if seed is None else seeding.seeded(seed):
        _run(*given)


def _run(arguments, env, stdin, outputs, cwd):
    os.dup2(stdin.fileno(), 0)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.orig_argv = [sys.executable, *arguments]  # with which a worker restarts, as a program of its own
    match arguments:
        case ["-m", module, *rest]:
            sys.argv = [module, *rest]
            runpy.run_module(module, run_name="__main__")
        case ["-c", code, *rest]:
            sys.argv = ["-c", *rest]
            exec(code, {"__name__": "__main__"})
        case [script, *rest]:
            sys.argv = [script, *rest]
            runpy.run_path(script, run_name="__main__")
