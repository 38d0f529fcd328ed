"""The names that a sender may give, and those under which unfinished files wait."""

import hashlib
import os
import re
from pathlib import Path

from ..wording import clipped

MAX_NAME_BYTES = 2048
_MAX_PART_BYTES = 255
_PARTIAL = re.compile(r"\..*\.hamlink-\w+\.part", re.DOTALL | re.IGNORECASE)


def check_name(name: str) -> None:
    """Raise unless `name`, with `/` between its parts, stays inside the directory it is put in."""
    parts = name.split("/")
    if any(part in ("", ".", "..") for part in parts) or "\0" in name:
        flaw = "could lead outside the directory"
    elif os.name == "nt" and (re.search(r"[\\:]|[. ](/|$)", name) or Path(name).is_reserved()):
        flaw = "means something else on Windows"
    elif any(is_partial(part) for part in parts):
        flaw = "is kept for unfinished files"
    elif len(os.fsencode(name)) > MAX_NAME_BYTES or (
        max(len(os.fsencode(part)) for part in parts) > _MAX_PART_BYTES
    ):
        flaw = "is too long"
    else:
        return
    raise OSError(f"the name {clipped(name)!r} {flaw}")


def is_partial(name: str) -> bool:
    return _PARTIAL.fullmatch(name) is not None


def partial_path(path: Path, resumable: bool) -> Path:
    """One that can be resumed is always the same, so that a later run finds it."""
    tag = hashlib.sha256(os.fsencode(path.name)).digest() if resumable else os.urandom(8)
    return path.with_name(f".{path.name[:40]}.hamlink-{tag[:8].hex()}.part")
