"""The sending end of a transfer."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any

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
    PeerFailedError,
    pack,
    pack_end,
    pack_reason,
    parse_report,
    read_message,
    unpack,
)
from .tally import Moved, Tally, hash_of

logger = logging.getLogger(__name__)

_ACKNOWLEDGE_SECONDS = 1.0  # a receiver that has failed leaves once its reason is acknowledged


class Sender:
    def __init__(self, inputs: list[Input], link: Streams, reliable: bool, tally: Tally) -> None:
        self._inputs = inputs
        self._reader, self._writer = link
        self._reliable = reliable
        self._tally = tally
        self._digests: dict[int, str] = {}  # of files that the receiver may have whole

    async def send_single(self) -> None:
        """The one input, in the form that every receiver takes."""
        await unless(self._send_single(*self._inputs), error_of(self._writer))
        await self._end()
        if self._reliable and await self._reader.read(1) != single.STORED:
            raise OSError("the peer did not confirm the file; is it `hamlink receive`?")

    async def _send_single(self, source: Input) -> None:
        self._tally.begin([source.entry], {})
        async with _opened(source, 0) as file:
            self._writer.write(single.pack_header(file.size))
            await self._copy(source, file, lambda block: block)
        self._writer.write(file.digest.digest())

    async def send_all(self) -> dict[str, int] | None:
        """Returns the receiver's counters, if there is a way back."""
        listing = b"".join(pack(Kind.ENTRY, source.entry.pack()) for source in self._inputs)
        self._writer.write(MAGIC + listing + pack(Kind.LISTED))
        if not self._reliable:
            await unless(self._send_files({}), error_of(self._writer))
            return None
        try:
            return await self._send_and_hear(await self._agree_on_starts())
        except PeerFailedError:
            # On a half-duplex line, an abort at once would run into the end of its frame.
            with suppress(TimeoutError):
                await asyncio.wait_for(error_of(self._writer), _ACKNOWLEDGE_SECONDS)
            raise

    async def _send_and_hear(self, starts: dict[int, int | None]) -> dict[str, int]:
        """The receiver may fail at any time, and a pipe may keep us waiting for ever."""
        report = asyncio.create_task(read_message(self._reader, Kind.STORED))
        try:
            with suppress(LinkError):  # a receiver that fails says why before it aborts
                await unless(self._send_files(starts), _error_of_task(report))
            return parse_report((await report)[1])
        finally:
            report.cancel()

    async def _send_files(self, starts: dict[int, int | None]) -> None:
        self._tally.begin([source.entry for source in self._inputs], starts)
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
                with suppress(LinkError):  # the next read raises it, or the receiver's reason
                    await self._writer.drain()

    async def _send_or_withdraw(self, source: Input, start: int) -> None:
        """One file that has gone, or is being rewritten, does not stop the others."""
        try:
            async with _opened(source, start) as file:
                await self._copy(source, file, partial(pack, Kind.DATA))
        except OSError as error:
            if self._writer.is_closing():
                raise
            logger.warning(describe(error))
            self._writer.write(pack_reason(Kind.WITHDRAWN, error.strerror or "it changed"))
            self._tally.withdrawn += 1
        else:
            self._writer.write(pack_end(file.digest.digest(), source.entry, file.mtime_ns))

    async def _copy(self, source: Input, file: Snapshot, wrap: Callable[[bytes], bytes]) -> None:
        start = file.count
        while block := await in_thread(file.read, MAX_BODY_BYTES):
            self._writer.write(wrap(block))
            self._tally.done_bytes += len(block)
            await self._writer.drain()
        self._tally.files.append(
            Moved(source.entry.name, file.count, file.digest.hexdigest(), start)
        )

    async def _end(self) -> None:
        self._writer.write_eof()
        self._writer.transport.set_write_buffer_limits(0)  # now drain waits for the last byte
        await self._writer.drain()


@asynccontextmanager
async def _opened(source: Input, start: int) -> AsyncIterator[Snapshot]:
    with ExitStack() as stack:
        descriptor = await in_thread(stack.enter_context, reading(source.path))
        yield await in_thread(Snapshot, source, descriptor, start)


async def _error_of_task(task: asyncio.Task[Any]) -> BaseException | None:
    await asyncio.wait([task])
    return task.exception()


def _digest_of_start(path: str, count: int) -> bytes:
    with reading(path) as descriptor:
        start = os.lseek(descriptor, 0, os.SEEK_CUR)  # standard input is read again later
        digest = hash_of(descriptor, count).digest()
        os.lseek(descriptor, start, os.SEEK_SET)
    return digest
