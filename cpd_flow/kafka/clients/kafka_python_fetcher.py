"""Two changes to kafka-python's consumer, for which the library has no option.

A poll stops at a limit in bytes, so that large messages cannot fill memory. And a header whose name is not
UTF-8 no longer stops the reading of its partition. Both changes need the library's private classes, so they
are kept together here. They affect only the consumers that cpd-flow makes.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecordBatch

from cpd_flow.kafka.clients.fetch_size import POLL_BYTES


class BoundedFetcher(Fetcher):  # type: ignore[misc]
    """Ends a poll at `POLL_BYTES`. Batches are decompressed one at a time, so that bounds memory too."""

    polled_bytes = 0  # the consumer clears this before each poll

    @classmethod
    def install(cls, consumer: Any) -> "BoundedFetcher":
        """Turn a consumer's own fetcher into one of this class, in place."""
        fetcher: BoundedFetcher = consumer._fetcher
        fetcher.__class__ = cls
        return fetcher

    def _append(self, drained: Any, part: Any, max_records: int, update_offsets: bool) -> int:
        """Return the number of records taken, or `max_records` to end a poll that has enough bytes."""
        part.bytes_left = POLL_BYTES - self.polled_bytes
        count: int = super()._append(drained, part, max_records, update_offsets)
        self.polled_bytes = POLL_BYTES - part.bytes_left
        return count if part.bytes_left > 0 else max_records

    class PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
        record_iterator: Any
        bytes_left = 0  # the bytes that the present poll may still take

        def __init__(self, fetch_offset: int, partition: Any, records: Any, **options: Any) -> None:
            super().__init__(fetch_offset, partition, _Batches(records), **options)

        def take(self, n: int | None = None) -> list[Any]:
            everything = self.record_iterator
            self.record_iterator = self._while_there_is_room(islice(everything, n))
            try:
                return super().take(None)  # type: ignore[no-any-return]
            finally:
                if self.record_iterator is not None:  # None once it is drained
                    self.record_iterator = everything

        def _while_there_is_room(self, records: Iterator[Any]) -> Iterator[Any]:
            for record in records:
                self.bytes_left -= (
                    record.serialized_key_size
                    + record.serialized_value_size
                    + record.serialized_header_size
                    + 3
                )  # each of the three sizes is -1 where absent
                yield record
                if self.bytes_left <= 0:
                    return


class _Batches:
    """Wraps the records of a fetch, so that each batch in them becomes an `_AnyHeaderBatch`."""

    def __init__(self, records: Any) -> None:
        self._records = records

    def next_batch(self) -> Any:
        batch = self._records.next_batch()
        if type(batch) is DefaultRecordBatch:
            batch.__class__ = _AnyHeaderBatch
        return batch


class _AnyHeaderBatch(DefaultRecordBatch):  # type: ignore[misc]
    """A batch whose records can be read even if a header's name is not UTF-8.

    The broker accepts any bytes as a name, but kafka-python raises an error. cpd-flow uses no headers, so a
    garbled name does no harm.
    """

    __slots__ = ()
    _buffer: bytearray

    def _read_msg(self, read: Any = DefaultRecordBatch._read_msg) -> Any:
        try:
            return read(self)
        except UnicodeDecodeError:  # the position has not moved, so the record can be read again
            self._buffer = _AnyText(self._buffer)  # type: ignore[misc]
            return read(self)


class _AnyText(bytearray):
    """Bytes whose slices always decode."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _AnyText(found) if isinstance(index, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)
