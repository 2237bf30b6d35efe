"""`cpd-flow compile` compiles the methods' numba code ahead of time, so that a first run starts quickly."""

import time

from cpd_flow.cli.common import say


def compile_() -> None:
    """Compile every method now, for an image or a first install."""
    from cpd_flow.worker.lifecycle.warm_up import compile_everything

    began = time.monotonic()
    compile_everything()
    say(f"every method is compiled; that took {time.monotonic() - began:.0f} s")
