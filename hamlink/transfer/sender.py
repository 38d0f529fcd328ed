"""The sending end of a transfer."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress

from ..aio.blocking import in_thread, read_some
from ..aio.sockets import Streams
from ..endpoints.linking import error_of, unless
from ..errors import LinkError
from . import single
from .inputs import Input, reading
from .messages import (
    MAGIC,
    MAX_BODY_BYTES,
    POSITION,
    UNKNOWN,
    Kind,
    pack,
    parse_report,
    read_message,
    unpack,
)
from .tally import Moved, Tally, hash_of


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
        self._writer.write(await self._unless_lost(source, 0, lambda block: block))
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
                digest = await self._unless_lost(source, start, lambda b: pack(Kind.DATA, b))
                self._writer.write(pack(Kind.END, digest))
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

    async def _unless_lost(
        self, source: Input, start: int, wrap: Callable[[bytes], bytes]
    ) -> bytes:
        """A pipe may keep us waiting for ever, and the link may fail meanwhile."""
        return await unless(self._send_file(source, start, wrap), error_of(self._writer))

    async def _send_file(self, source: Input, start: int, wrap: Callable[[bytes], bytes]) -> bytes:
        """Returns the digest of the whole file."""
        with ExitStack() as stack:
            descriptor = await in_thread(stack.enter_context, reading(source.path))
            digest, count = await in_thread(hash_of, descriptor, start), start
            size = source.entry.size
            while block := await in_thread(read_some, descriptor, MAX_BODY_BYTES):
                count += len(block)
                if size is not None and count > size:
                    break
                digest.update(block)
                self._writer.write(wrap(block))
                self._tally.done_bytes += len(block)
                await self._writer.drain()
        if size not in (None, count):
            raise OSError(f"{source.path} changed its size of {size:,} bytes as it was sent")
        self._tally.files.append(Moved(source.entry.name, count, digest.hexdigest(), start))
        return digest.digest()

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
