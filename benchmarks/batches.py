"""A Bytewax source that costs next to nothing: it hands over ready batches."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition


class Batches(FixedPartitionedSource[Any, None], StatefulSourcePartition[Any, None]):
    def __init__(self, batches: Iterator[list[Any]]) -> None:
        self._batches = batches

    def list_parts(self) -> list[str]:
        return ["only"]

    def build_part(self, step_id: str, for_part: str, resume_state: None) -> "Batches":
        return self

    def next_batch(self) -> list[Any]:
        return next(self._batches)

    def next_awake(self) -> datetime:
        return datetime.now(UTC)

    def snapshot(self) -> None:
        return None
