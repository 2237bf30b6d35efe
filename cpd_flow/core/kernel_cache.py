"""Keeping compiled kernels on disk. numba's own cache falls short in three ways, which this one mends.

- It goes by the date of a kernel's own file, and so misses an edit to anything that the kernel calls.
- A damaged entry raises an error at every start.
- It cannot use a folder that is read-only, such as that of an image in which `cpd-flow compile` has run.
"""

import hashlib
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import caching, serialize


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Replaces numba's cache for one kernel. It raises `RuntimeError` if no cache folder is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(function, self.cache_path)


class _Entries:
    """One kernel's code for each signature and processor, each in a file with a checksum."""

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        self._function = function
        self._folders = Path(folder), Path(function.__code__.co_filename).parent / "__pycache__"

    @cached_property
    def _digest(self) -> bytes:
        """Computed on first use, because a kernel may call functions that its file defines further down."""
        return digest_of(self._function)

    def load(self, key: Any) -> Any:
        for folder in self._folders:
            with suppress(OSError):
                content = (folder / self._name_for(key)).read_bytes()
                if content[:4] == self._checksum(content[4:]):
                    return pickle.loads(content[4:])
        return None

    def save(self, key: Any, compiled: Any) -> None:
        """A file that is cut short, or that two processes write at once, only fails its checksum."""
        content = serialize.dumps(compiled)
        with suppress(OSError):
            (self._folders[0] / self._name_for(key)).write_bytes(self._checksum(content) + content)

    def _checksum(self, content: bytes) -> bytes:
        """The checksum covers the kernel's source too, so a stale entry is rejected like a damaged one."""
        return zlib.crc32(content, zlib.crc32(self._digest)).to_bytes(4)

    def _name_for(self, key: Any) -> str:
        signature, processor, _ = key
        fields = [getattr(kind, "fields", None) for kind in signature]  # a named tuple's repr has none
        variant = repr((signature, fields, processor, sys.implementation.cache_tag)).encode()
        module = self._function.__module__.rpartition(".")[2]
        return f"{module}.{self._function.__name__}.{hashlib.blake2b(variant, digest_size=8).hexdigest()}.nbc"


def digest_of(function: Callable[..., Any]) -> bytes:
    """Hash a kernel's code and options, with those of every function and constant that it uses."""
    facts = [sys.modules["numba"].__version__, *_facts_of(function, set())]
    return hashlib.blake2b("\0".join(facts).encode()).digest()


def _facts_of(thing: Any, seen: set[Any]) -> Iterator[str]:
    thing = getattr(thing, "py_func", thing)
    if isinstance(thing, FunctionType) and hasattr(thing, "jit_options"):
        yield f"{thing.__module__}.{thing.__qualname__}"  # an entry imports its subroutines by name
        if thing not in seen:
            seen.add(thing)
            yield repr((thing.jit_options, thing.__defaults__))
            yield from _facts_of_code(thing.__code__, thing.__globals__, seen)
    elif isinstance(thing, np.ndarray):
        yield repr((thing.dtype, thing.shape, thing.tobytes()))
    elif callable(thing):  # a library's function, or a type
        yield repr([getattr(thing, fact, None) for fact in ("__module__", "__name__", "_fields")])
    else:
        yield repr(thing)


def _facts_of_code(code: CodeType, names: dict[str, Any], seen: set[Any]) -> Iterator[str]:
    yield repr((code.co_code, code.co_names, code.co_varnames))
    for constant in code.co_consts:
        yield from (
            _facts_of_code(constant, names, seen) if isinstance(constant, CodeType) else [repr(constant)]
        )
    for thing in (names[name] for name in code.co_names if name in names):
        if not isinstance(thing, ModuleType):
            yield from _facts_of(thing, seen)
        elif thing.__name__.startswith(f"{names['__name__'].partition('.')[0]}."):
            for member in (vars(thing)[name] for name in code.co_names if name in vars(thing)):
                yield from () if isinstance(member, ModuleType) else _facts_of(member, seen)
