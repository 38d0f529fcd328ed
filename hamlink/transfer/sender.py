"""The sending end of a transfer."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from ..aio.blocking import in_thread
from ..aio.sockets import Streams
from ..endpoints.linking import error_of, unless
from ..errors import LinkError
from ..wording import describe
from . import single
from .inputs import Input, Snapshot, reading
from .messages import (
    MAGIC,
    MAX_BODY_BYTES,
    POSITION,
    UNKNOWN,
    Kind,
    pack,
    pack_reason,
    parse_report,
    read_message,
    unpack,
)
from .tally import Moved, Tally, hash_of

logger = logging.getLogger(__name__)


class Sender:
    def __init__(self, inputs: list[Input], link: Streams, reliable: bool, tally: Tally) -> None:
        self._inputs = inputs
        self._reader, self._writer = link
        self._reliable = reliable
        self._tally = tally
        self._digests: dict[int, str] = {}  # of files that the receiver may have whole

    async def send_single(self) -> None:
        """The one input, in the form that every receiver takes."""
        (source,) = self._inputs
        self._tally.begin([source.entry], {})
        self._writer.write(single.pack_header(source.entry.size))
        digest = await self._unless_lost(source, 0, lambda block: block)
        if source.entry.size not in (None, self._tally.done_bytes):
            raise OSError(f"{source.path} changed its size as it was sent")
        self._writer.write(digest)
        await self._end()
        if self._reliable and await self._reader.read(1) != single.STORED:
            raise OSError("the peer did not confirm the file; is it `hamlink receive`?")

    async def send_all(self) -> dict[str, int] | None:
        """Returns the receiver's counters, if there is a way back."""
        try:
            await self._send_all()
        except LinkError:
            with suppress(LinkError):  # a receiver that fails says why before it aborts
                if self._reliable:
                    await read_message(self._reader, *Kind)
            raise
        if not self._reliable:
            return None
        return parse_report((await read_message(self._reader, Kind.STORED))[1])

    async def _send_all(self) -> None:
        entries = [source.entry for source in self._inputs]
        listing = b"".join(pack(Kind.ENTRY, entry.pack()) for entry in entries)
        self._writer.write(MAGIC + listing + pack(Kind.LISTED))
        starts = await self._agree_on_starts() if self._reliable else {}
        self._tally.begin(entries, starts)
        for index, source in enumerate(self._inputs):
            if (start := starts.get(index, 0)) is None:
                size = source.entry.size or 0
                self._tally.files.append(Moved(source.entry.name, size, self._digests[index], size))
            elif not source.entry.is_directory:
                await self._send_or_withdraw(source, start)
        await self._end()

    async def _agree_on_starts(self) -> dict[int, int | None]:
        starts: dict[int, int | None] = {}
        while True:
            kind, body = await read_message(self._reader, Kind.COMPARE, Kind.START, Kind.GO)
            if kind is Kind.GO:
                return starts
            index, count = unpack(POSITION, body)
            size = self._inputs[index].entry.size if index < len(self._inputs) else None
            if kind is Kind.START and count == UNKNOWN and index in self._digests:
                starts[index] = None
            elif size is None or count > size:
                raise OSError("the peer asks for bytes that were not offered")
            elif kind is Kind.START:
                starts[index] = count
            else:
                digest = await in_thread(_digest_of_start, self._inputs[index].path, count)
                if count == size:
                    self._digests[index] = digest.hex()
                self._writer.write(pack(Kind.DIGEST, digest))
                await self._writer.drain()

    async def _send_or_withdraw(self, source: Input, start: int) -> None:
        """One file that has gone, or is being rewritten, does not stop the others."""
        try:
            digest = await self._unless_lost(source, start, partial(pack, Kind.DATA))
        except OSError as error:
            if self._writer.is_closing():
                raise
            logger.warning(describe(error))
            self._writer.write(pack_reason(Kind.WITHDRAWN, error.strerror or "it changed"))
            self._tally.withdrawn += 1
        else:
            self._writer.write(pack(Kind.END, digest))

    async def _unless_lost(
        self, source: Input, start: int, wrap: Callable[[bytes], bytes]
    ) -> bytes:
        """A pipe may keep us waiting for ever, and the link may fail meanwhile."""
        return await unless(self._send_file(source, start, wrap), error_of(self._writer))

    async def _send_file(self, source: Input, start: int, wrap: Callable[[bytes], bytes]) -> bytes:
        """Returns the digest of the whole file."""
        with ExitStack() as stack:
            descriptor = await in_thread(stack.enter_context, reading(source.path))
            file = await in_thread(Snapshot, source, descriptor, start)
            while block := await in_thread(file.read, MAX_BODY_BYTES):
                self._writer.write(wrap(block))
                self._tally.done_bytes += len(block)
                await self._writer.drain()
        self._tally.files.append(
            Moved(source.entry.name, file.count, file.digest.hexdigest(), start)
        )
        return file.digest.digest()

    async def _end(self) -> None:
        self._writer.write_eof()
        self._writer.transport.set_write_buffer_limits(0)  # now drain waits for the last byte
        await self._writer.drain()


def _digest_of_start(path: str, count: int) -> bytes:
    with reading(path) as descriptor:
        start = os.lseek(descriptor, 0, os.SEEK_CUR)  # standard input is read again later
        digest = hash_of(descriptor, count).digest()
        os.lseek(descriptor, start, os.SEEK_SET)
    return digest
