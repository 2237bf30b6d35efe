"""How the state directory holds small things: written whole or not at all, and with a checksum."""

import json
import os
import zlib
from pathlib import Path
from typing import Any


class Damaged(ValueError):
    """Something in the state directory is missing or corrupt. The text says what."""


def seal(name: str, value: Any) -> dict[str, Any]:
    """Wrap a value with a checksum. That covers `name` too, so one value cannot be mistaken for another."""
    return {"value": value, "checksum": zlib.crc32(json.dumps([name, value]).encode())}


def unseal(name: str, sealed: Any) -> Any:
    if not isinstance(sealed, dict) or sealed != seal(name, sealed.get("value")):
        raise Damaged(f"{name} fails its checksum")
    return sealed["value"]


def seal_offset(part: str, offset: int) -> dict[str, Any]:
    return seal(f"the offset of {part}", offset)


def unseal_offset(part: str, sealed: Any) -> int:
    return int(unseal(f"the offset of {part}", sealed))


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        raise Damaged(f"{path.name} is missing") from None
    except ValueError:
        raise Damaged(f"{path.name} cannot be read") from None


def write_json(path: Path, value: Any) -> None:
    write(path, json.dumps(value).encode())


def write(path: Path, data: bytes) -> None:
    """Replace a file atomically. The new content is on disk when this returns."""
    staged = path.with_name(path.name + ".new")
    with open(os.open(staged, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        keep_owner(path, staged)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    staged.replace(path)
    sync(path.parent)


def keep_owner(old: Path, new: Path) -> None:
    """Give `new` the owner of `old`, in case root is changing the directory of another user's worker."""
    if os.geteuid() == 0 and old.exists():
        os.chown(new, old.stat().st_uid, old.stat().st_gid)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
