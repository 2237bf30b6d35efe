"""Whether the worker should keep running, restart or stop, and the signals that decide it.

SIGTERM and SIGINT ask for a stop, and SIGHUP for a reload. The source sees `Control.ending` and ends its
input, so that Bytewax takes a last snapshot. The command line imports this module early, so keep it light.
"""

import os
import signal
import threading
from collections.abc import Callable
from typing import Literal, get_args

from cpd_flow.config.options import Options

# What follows the last snapshot of a dataflow: another dataflow with a longer snapshot interval, a new
# program under the same process id, or an exit. Each overrides those before it.
Ending = Literal["slow_down", "restart", "stop"]

_STOP_LISTENING = signal.SIGUSR2
_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, _STOP_LISTENING}


class Control:
    """Says whether the worker is reading, and whether it has been told to end. All its threads share one."""

    def __init__(self, options: Options) -> None:
        self.reading = False
        self.has_read = False  # whether any dataflow has begun
        self.before_an_idle_exit: Callable[[], None] = lambda: None
        self._in_a_dataflow = False
        self.ending: Ending | None = None
        self.snapshot_interval = options.snapshot_interval
        self.next_options = options  # the options that a restart will use
        self.reload_asked = threading.Event()
        self._lock = threading.Lock()
        self._done = False
        self._listener = threading.Thread(target=self._listen, name="signals", daemon=True)

    def begin_dataflow(self) -> None:
        """Note that a dataflow is running. From now on, a stop waits for a last snapshot."""
        with self._lock:
            self._in_a_dataflow = self.has_read = True

    def between_dataflows(self) -> None:
        """Note that a dataflow has ended, with its last snapshot durable.

        A stop now exits at once. It must not wait, because a cluster's other processes may never come back.
        """
        with self._lock:
            self.reading = self._in_a_dataflow = False
        self._exit_if_idle()

    def end_run_if_idle(self) -> None:
        """Record a clean stop if no dataflow is running. Call it just before an exit."""
        with self._lock:
            if not self._in_a_dataflow:
                self.before_an_idle_exit()

    def end(self, how: Ending) -> None:
        """Ask the dataflow to end with a last snapshot, and say what should follow."""
        with self._lock:
            self.ending = max(how, self.ending or how, key=get_args(Ending).index)

    def restart_with(self, options: Options) -> None:
        self.next_options = options
        self.end("restart")

    def slow_down(self, snapshot_interval: float) -> None:
        self.snapshot_interval = max(self.snapshot_interval, snapshot_interval)
        self.end("slow_down")

    def goes_on(self) -> bool:
        """Whether a dataflow that has ended is followed by another in this program."""
        with self._lock:
            if self.ending != "slow_down":
                return False
            self.ending = None
            return True

    def listen_for_signals(self) -> None:
        """Block the signals, and start a thread that waits for them. Call it before any other thread starts.

        An ordinary Python handler runs on the main thread, which Bytewax can hold for ever. We install one
        only for threads that already exist, such as a monitoring agent's. They have not blocked the signals,
        and one that reached them with no handler would kill the process.
        """
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        self._listener.start()
        for number in _SIGNALS:
            signal.signal(number, lambda number, _frame: self._tell_listener(number))

    def stop_listening(self) -> None:
        """Call before a restart. Signals stay blocked across it, so they wait for the new program."""
        self._done = True
        self._tell_listener(_STOP_LISTENING)
        self._listener.join()
        if self.reload_asked.is_set():
            os.kill(os.getpid(), signal.SIGHUP)

    def _tell_listener(self, number: int) -> None:
        if self._listener.ident is not None and self._listener.is_alive():
            signal.pthread_kill(self._listener.ident, number)

    def _listen(self) -> None:
        while (number := signal.sigwait(_SIGNALS)) != _STOP_LISTENING or not self._done:
            if number == signal.SIGHUP:
                self.reload_asked.set()
            elif number != _STOP_LISTENING:
                self.end("stop")
                self._exit_if_idle()

    def _exit_if_idle(self) -> None:
        with self._lock:
            if self.ending == "stop" and not self._in_a_dataflow:  # so there is nothing to save
                self.before_an_idle_exit()
                os._exit(0)
