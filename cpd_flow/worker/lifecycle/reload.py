"""Answering SIGHUP: read the config again, try it, and restart with it if it will do."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from cpd_flow.config.options import Options
from cpd_flow.kafka import KafkaError
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring.logs import describe_bug
from cpd_flow.worker.state.access import StateError

log = logging.getLogger("cpd_flow")

# A reload cannot change these options. The worker would resume from another snapshot than its last, or the
# processes of a cluster would not find each other.
_NEED_A_STOP = ("state_dir", "addresses", "process_id")


@dataclass(frozen=True)
class Candidate:
    """A new config that has passed every check, and may be adopted."""

    options: Options
    agreement: str  # a digest of whatever must be the same in every process of a cluster


@dataclass(frozen=True)
class Reloader:
    control: Control
    options: Options
    read_again: Callable[[], Options]
    try_out: Callable[[Options], str]  # raises what a start would, or gives the agreement

    def candidate(self) -> Candidate | None:
        """Read and check the config. If the worker could not run with it, log why and return None."""
        try:
            options = self.read_again()
            for name in _NEED_A_STOP:
                if getattr(options, name) != getattr(self.options, name):
                    raise ValueError(f"{name} cannot change without a stop")
            return Candidate(options, self.try_out(options))
        except (ValueError, KafkaError, StateError) as error:
            refuse(str(error))
        except Exception as error:
            refuse(describe_bug(error))
        return None

    def adopt(self, candidate: Candidate) -> None:
        log.info("reloading: the new config takes over after a snapshot")
        self.control.restart_with(candidate.options)

    def reload_alone(self) -> None:
        if candidate := self.candidate():
            self.adopt(candidate)

    def on_request(self, reload: Callable[[], None]) -> None:
        """Call `reload` at each SIGHUP.

        That can wait on Kafka, so it has its own thread while reading goes on.
        """

        def serve() -> None:
            while self.control.reload_asked.wait():
                if self.control.ending:  # leave the request for the next dataflow or program
                    time.sleep(0.1)
                else:
                    self.control.reload_asked.clear()
                    reload()

        threading.Thread(target=serve, name="reload", daemon=True).start()


def refuse(reason: str) -> None:
    log.error("the new config was refused, and the old one stays: %s", reason)
