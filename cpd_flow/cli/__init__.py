"""The `cpd-flow` command line.

Start with main.py, which lists the commands. Each has a module in commands/, and gets its flags and its error
handling from common.py. The other modules here hold what is too long for a command's own module, or what
several commands share.
"""

import signal
import sys

# SIGHUP asks a worker to reload, but would kill one that is still importing. So it is blocked from the very
# start, until the worker has a handler for it.
if sys.argv[1:2] == ["run"]:
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
