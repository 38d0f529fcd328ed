"""What `send` and `receive` say to each other. docs/protocol.md has the layouts.

    sender                          receiver
    ENTRY ..., LISTED   ------>
                        <------     COMPARE ...     for what it holds already
    DIGEST ...          ------>
                        <------     START ..., GO
    DATA ..., END       ------>                     for each file; or DATA ..., WITHDRAWN
                        <------     STORED, or FAILED at any time

A one-way link has only the sender's side. An end that does not offer this speaks single.py.
"""

import asyncio
import os
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from enum import IntEnum
from struct import Struct

from ..stats import Stats
from ..wording import printable

MAGIC = b"hamfile\x02"
MAX_ENTRIES = 100_000
MAX_BODY_BYTES = 0xFFFF
DIGEST_BYTES = 32
UNKNOWN = 2**64 - 1
"""As a size, not known. As the start of a file, not wanted."""
POSITION = Struct(">IQ")
"""An entry's index, and a count of its bytes."""

_HEADER = Struct(">BH")
_ENTRY = Struct(">BQq")
_TIME = Struct(">q")
_DIRECTORY, _EXECUTABLE, _TIMED = 1, 2, 4
_COUNTERS = "bits_corrected", "marker_errors", "bursts_repaired", "slips_repaired", "frames_lost"
_REPORT = Struct(f">{len(_COUNTERS)}Q")
_REASON_BYTES = 400


class PeerFailedError(OSError):
    """It has said why."""


class Kind(IntEnum):
    ENTRY = 1
    LISTED = 2
    DIGEST = 3
    DATA = 4
    END = 5
    COMPARE = 6
    START = 7
    GO = 8
    STORED = 9
    FAILED = 10
    WITHDRAWN = 11


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    """With `/` between its parts. Empty for a lone file that has none."""
    is_directory: bool = False
    is_executable: bool | None = None
    size: int | None = None
    """When it was listed."""
    mtime_ns: int | None = None

    def pack(self) -> bytes:
        mtime = self.mtime_ns if self.mtime_ns is not None and abs(self.mtime_ns) < 2**63 else None
        flags = _DIRECTORY * self.is_directory | _EXECUTABLE * bool(self.is_executable)
        size = UNKNOWN if self.size is None else self.size
        fields = _ENTRY.pack(flags | _TIMED * (mtime is not None), size, mtime or 0)
        return fields + os.fsencode(self.name)

    @classmethod
    def parse(cls, body: bytes) -> "Entry":
        flags, size, mtime = unpack(_ENTRY, body)
        return cls(
            os.fsdecode(body[_ENTRY.size :]),
            is_directory=bool(flags & _DIRECTORY),
            is_executable=bool(flags & _EXECUTABLE) if flags & _TIMED else None,
            size=None if size == UNKNOWN else size,
            mtime_ns=mtime if flags & _TIMED else None,
        )


def pack(kind: Kind, body: bytes = b"") -> bytes:
    return _HEADER.pack(kind, len(body)) + body


def pack_end(digest: bytes, entry: Entry, mtime_ns: int | None) -> bytes:
    """With the file's time, if that has changed since it was listed."""
    is_new = mtime_ns is not None and mtime_ns != entry.mtime_ns and abs(mtime_ns) < 2**63
    return pack(Kind.END, digest + (_TIME.pack(mtime_ns) if is_new else b""))


def parse_end(body: bytes, entry: Entry) -> tuple[bytes, Entry]:
    """The digest, and the entry as it was sent."""
    if rest := body[DIGEST_BYTES:]:
        entry = replace(entry, mtime_ns=unpack(_TIME, rest)[0])
    return body[:DIGEST_BYTES], entry


def pack_reason(kind: Kind, reason: str) -> bytes:
    return pack(kind, reason.encode(errors="replace")[:_REASON_BYTES])


def pack_report(stats: Stats) -> bytes:
    return pack(Kind.STORED, _REPORT.pack(*(getattr(stats, name) for name in _COUNTERS)))


def parse_report(body: bytes) -> dict[str, int]:
    return dict(zip(_COUNTERS, unpack(_REPORT, body), strict=True))


def unpack(layout: Struct, body: bytes) -> tuple[int, ...]:
    """A later version may add fields."""
    if len(body) < layout.size:
        raise OSError("the peer sent a message that is too short")
    return layout.unpack_from(body)


async def read_message(reader: asyncio.StreamReader, *expected: Kind) -> tuple[Kind, bytes]:
    kind, size = await read_header(reader, *expected)
    return kind, await read_exactly(reader, size)


async def read_header(reader: asyncio.StreamReader, *expected: Kind) -> tuple[Kind, int]:
    kind, size = _HEADER.unpack(await read_exactly(reader, _HEADER.size))
    if kind == Kind.FAILED:
        raise PeerFailedError(f"the peer aborted: {printable(await read_exactly(reader, size))}")
    if kind not in expected:
        raise OSError(f"the peer sent a message of kind {kind}, which is out of place")
    return Kind(kind), size


async def read_pieces(reader: asyncio.StreamReader, size: int) -> AsyncIterator[bytes]:
    """A long body as it comes, so that a cut loses nothing that has arrived."""
    while size:
        piece = await reader.read(size) or await read_exactly(reader, size)
        size -= len(piece)
        yield piece


async def read_exactly(reader: asyncio.StreamReader, size: int) -> bytes:
    try:
        return await reader.readexactly(size)
    except asyncio.IncompleteReadError:
        raise OSError("the peer ended its stream in the middle of the transfer") from None
