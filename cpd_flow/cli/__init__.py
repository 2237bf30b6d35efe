"""Private. One thin module a command. Each imports what is heavy late, so that --help is instant."""

import signal
import sys

if sys.argv[1:2] == ["run"]:  # before anything slow is imported, since SIGHUP would kill the worker meanwhile
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
