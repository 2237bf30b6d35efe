"""Private. The `cpd-flow` command, and what its commands share."""

import signal
import sys

if sys.argv[1:2] == ["run"]:  # before anything slow is imported, since SIGHUP would kill the worker meanwhile
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
