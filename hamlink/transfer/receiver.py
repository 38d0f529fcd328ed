"""The receiving end of a transfer."""

import asyncio
import logging
import stat
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..aio.blocking import in_thread, write_all
from ..aio.sockets import Streams
from ..endpoints.linking import stats_of
from ..errors import LinkError
from ..wording import clipped, describe, printable
from . import single
from .destinations import Destination
from .inputs import reading
from .messages import (
    MAGIC,
    MAX_ENTRIES,
    POSITION,
    UNKNOWN,
    Entry,
    Kind,
    pack,
    pack_reason,
    pack_report,
    parse_end,
    read_exactly,
    read_header,
    read_message,
    read_pieces,
)
from .tally import Moved, Tally, hash_of

logger = logging.getLogger(__name__)

_MAX_LIST_BYTES = 1 << 25


class _WithdrawnError(Exception):
    pass


class Receiver:
    def __init__(
        self, destination: Destination, link: Streams, reliable: bool, tally: Tally
    ) -> None:
        self._destination = destination
        self._reader, self._writer = link
        self._reliable = reliable
        self._tally = tally
        self._digests: dict[int, str] = {}  # of files that were here already

    async def receive(self) -> None:
        """Return when all is stored, and the word of that is on its way."""
        try:
            magic = await self._reader.readexactly(len(MAGIC))
        except asyncio.IncompleteReadError:
            magic = b""
        if magic == single.MAGIC:
            await self._receive_single()
        elif magic != MAGIC:
            raise OSError("the link works, but the peer is not `hamlink send`")
        else:
            try:
                await self._receive_all()
            except OSError as error:
                if self._reliable and not isinstance(error, LinkError):
                    await self._tell_of(error)
                raise

    async def _receive_single(self) -> None:
        entry, digest = Entry("", size=await single.read_size(self._reader)), bytearray()
        self._destination = self._destination.admit([entry])
        self._tally.begin([entry], {})
        await self._store(entry, 0, single.read_file(self._reader, entry.size, digest), digest)
        if self._reliable:
            self._writer.write(single.STORED)

    async def _receive_all(self) -> None:
        entries = await self._read_list()
        self._destination = destination = await in_thread(self._destination.admit, entries)
        starts = await self._find_starts(entries) if self._reliable else {}
        for index, entry in enumerate(entries):
            if not entry.is_directory and starts.get(index, 0) is not None:
                destination.check_writable(entry)
        if self._reliable:
            for index, start in starts.items():
                self._ask(Kind.START, index, UNKNOWN if start is None else start)
            self._writer.write(pack(Kind.GO))
        self._tally.begin(entries, starts)
        await in_thread(destination.make_directories, entries)
        for index, entry in enumerate(entries):
            if (start := starts.get(index, 0)) is None:
                if copy := destination.whole_copy(entry):
                    destination.refresh(copy, entry)
                size = entry.size or 0
                self._tally.files.append(Moved(entry.name, size, self._digests[index], size))
            elif not entry.is_directory:
                end = bytearray()
                try:
                    await self._store(entry, start, self._read_file(end), end)
                except _WithdrawnError as reason:
                    logger.warning(f"the sender withdrew {clipped(entry.name)!r}: {reason}")
                    self._tally.withdrawn += 1
        await in_thread(destination.finish, entries)
        if self._reliable:
            self._writer.write(pack_report(stats_of(self._writer)))
        else:  # or a sender on a pipe would find it broken
            with suppress(LinkError):
                await self._reader.read(1)

    async def _read_list(self) -> list[Entry]:
        entries: list[Entry] = []
        size = 0
        while True:
            kind, body = await read_message(self._reader, Kind.ENTRY, Kind.LISTED)
            if kind is Kind.LISTED:
                return entries
            entries.append(Entry.parse(body))
            size += len(body)
            if len(entries) > MAX_ENTRIES or size > _MAX_LIST_BYTES:
                raise OSError("the list of files is too long; pack them with tar")

    async def _find_starts(self, entries: list[Entry]) -> dict[int, int | None]:
        """Compare what is here with what is offered. Both ends work out their digests at once."""
        copies = await in_thread(lambda: list(self._copies_of(entries)))
        for index, _, count, _ in copies:
            self._ask(Kind.COMPARE, index, count)
        starts: dict[int, int | None] = {}
        for index, path, count, is_whole in copies:
            ours = await in_thread(_digest_of, path, count)
            _, theirs = await read_message(self._reader, Kind.DIGEST)
            if index in starts:
                continue
            if ours == theirs:
                starts[index] = None if is_whole else count
                self._digests[index] = theirs.hex()
            elif not is_whole:
                logger.info(f"what was kept in {path} is of another file, and is given up")
        return starts

    def _copies_of(self, entries: list[Entry]) -> Iterator[tuple[int, Path, int, bool]]:
        for index, entry in enumerate(entries):
            if entry.size is None or entry.is_directory:
                continue
            whole = self._destination.whole_copy(entry)
            if whole and _size_of(whole) == entry.size:
                yield index, whole, entry.size, True
            partial = self._destination.partial_copy(entry)
            if partial and 0 < (count := _size_of(partial) or 0) <= entry.size:
                yield index, partial, count, False

    def _ask(self, kind: Kind, index: int, count: int) -> None:
        self._writer.write(pack(kind, POSITION.pack(index, count)))

    async def _read_file(self, end: bytearray) -> AsyncIterator[bytes]:
        while True:
            kind, size = await read_header(self._reader, Kind.DATA, Kind.END, Kind.WITHDRAWN)
            if kind is Kind.WITHDRAWN:
                raise _WithdrawnError(printable(await read_exactly(self._reader, size)))
            async for piece in read_pieces(self._reader, size):
                if kind is Kind.END:
                    end += piece
                else:
                    yield piece
            if kind is Kind.END:
                return

    async def _store(
        self, entry: Entry, start: int, pieces: AsyncIterator[bytes], end: bytearray
    ) -> None:
        """Once `pieces` has ended, `end` begins with the sender's digest."""
        with _naming(entry), self._destination.output_for(entry) as output:
            output.cut_to(start)
            digest, count = await in_thread(hash_of, output.descriptor, start), start
            async for piece in pieces:
                count += len(piece)
                digest.update(piece)
                await in_thread(write_all, output.descriptor, piece)
                self._tally.done_bytes += len(piece)
            theirs, entry = parse_end(bytes(end), entry)
            if theirs != digest.digest():
                output.cut_to(0)
                raise OSError("the SHA-256 of what arrived is not the sender's")
            await in_thread(output.commit, entry)  # a slow disk must not hold up the link
        self._tally.files.append(Moved(entry.name, count, digest.hexdigest(), start))

    async def _tell_of(self, error: OSError) -> None:
        with suppress(LinkError):
            self._writer.write(pack_reason(Kind.FAILED, describe(error)))
            self._writer.transport.set_write_buffer_limits(0)
            await self._writer.drain()


@contextmanager
def _naming(entry: Entry) -> Iterator[None]:
    """A full disk says nothing of the file."""
    try:
        yield
    except OSError as error:
        if entry.name and error.errno and not error.filename:
            error.filename = entry.name
        raise


def _size_of(path: Path) -> int | None:
    with suppress(OSError):
        if stat.S_ISREG((status := path.lstat()).st_mode):
            return status.st_size
    return None


def _digest_of(path: Path, count: int) -> bytes | None:
    with suppress(OSError), reading(str(path.absolute())) as descriptor:
        return hash_of(descriptor, count).digest()
    return None
