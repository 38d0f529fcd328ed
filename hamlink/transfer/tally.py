"""How far a transfer has come, and what it has done."""

import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..aio.blocking import BLOCK_BYTES, read_some
from .messages import Entry

if TYPE_CHECKING:
    from hashlib import _Hash


@dataclass(frozen=True, slots=True)
class Moved:
    name: str
    size: int
    sha256: str
    bytes_reused: int
    """The receiver had so many already."""


@dataclass
class Tally:
    files: list[Moved] = field(default_factory=list)
    withdrawn: int = 0
    """Files that were listed, and that the sender then could not read as one whole."""
    done_bytes: int = 0
    total_bytes: int | None = None
    """Of those that have to cross the line."""

    def begin(self, entries: list[Entry], starts: dict[int, int | None]) -> None:
        """`starts` has the files that do not start at 0, with None for those that are not sent."""
        wanted = [
            None if entry.size is None else entry.size - start
            for index, entry in enumerate(entries)
            if not entry.is_directory and (start := starts.get(index, 0)) is not None
        ]
        self.files, self.withdrawn, self.done_bytes = [], 0, 0
        self.total_bytes = None if None in wanted else sum(filter(None, wanted))


def hash_of(descriptor: int, count: int) -> "_Hash":
    """Of the next `count` bytes, or of fewer if the file ends."""
    digest = hashlib.sha256()
    while count and (block := read_some(descriptor, min(count, BLOCK_BYTES))):
        digest.update(block)
        count -= len(block)
    return digest
