"""Copies both ways between a plain connection and a link, until both have ended or one fails."""

import asyncio
import logging
from dataclasses import dataclass
from math import inf
from typing import cast

from ..aio.blocking import BLOCK_BYTES
from ..aio.reader import LinkStreamReader
from ..aio.sockets import Streams
from ..endpoints.base import Endpoint
from ..endpoints.linking import stats_of, unless_lost
from ..framing.decoder import FrameDecoder
from ..link.packets import Hello, parse_unkeyed

logger = logging.getLogger(__name__)

_SNIFF_BYTES = 256
_IDLE_CHECKS = 4  # in one idle timeout


@dataclass(frozen=True)
class Ending:
    """How the plain side ends, once the link's stream has."""

    linger: float | None
    """For one that never ends by itself, such as a port: the silence that counts as its end."""
    flushes: bool
    """Whether it must first have taken the whole stream."""
    is_last: bool
    """If not, a program that asked may leave its reply unread, and must not hold up the next."""


class Pump:
    def __init__(self, endpoint: Endpoint, plain: Streams, link: Streams, ending: Ending) -> None:
        self._plain_reader, self._plain_writer = plain
        self._link_reader, self._link_writer = link
        self._endpoint = endpoint
        self._ending = ending
        self._plain_spoke_first = False
        self._silence_limit: float | None = None
        self._silence: asyncio.Timeout | None = None

    async def run(self, idle_timeout: float | None) -> None:
        sending = asyncio.create_task(self._outward())
        both = asyncio.gather(sending, receiving := asyncio.create_task(self._inward(sending)))
        try:
            await self._unless_idle(both, idle_timeout)
        finally:
            for future in both, sending, receiving:
                future.cancel()
            await asyncio.gather(both, return_exceptions=True)

    async def _unless_idle(
        self, work: asyncio.Future[tuple[None, None]], limit: float | None
    ) -> None:
        progress, idle_checks = None, 0
        while not (await asyncio.wait([work], timeout=limit and limit / _IDLE_CHECKS))[0]:
            stats = stats_of(self._link_writer)
            unsent = self._endpoint.backlog(self._plain_writer)
            before, progress = progress, (stats.bytes_sent, stats.bytes_received, unsent)
            idle_checks = idle_checks + 1 if progress == before else 0
            if idle_checks == _IDLE_CHECKS:
                raise OSError(f"no data either way for {limit:g} s")
        work.result()

    async def _outward(self) -> None:
        block = await self._read_plain()
        self._plain_spoke_first = not stats_of(self._link_writer).bytes_received
        _warn_if_swapped(block)
        while block:
            self._link_writer.write(block)
            await self._link_writer.drain()
            block = await self._read_plain()
        self._link_writer.write_eof()

    async def _read_plain(self) -> bytes:
        silence = asyncio.timeout(self._silence_limit)
        try:
            async with silence as self._silence:
                return await self._plain_reader.read(BLOCK_BYTES)
        except TimeoutError:
            if not silence.expired():
                raise
            # Bytes may have come in the very turn of the loop in which the time ran out.
            if block := cast(LinkStreamReader, self._plain_reader).take_buffer():
                return block
            self._endpoint.drop_input()  # a late answer is not for the next client
            return b""
        finally:
            self._silence = None

    async def _inward(self, sending: asyncio.Task[None]) -> None:
        while block := await self._link_reader.read(BLOCK_BYTES):
            self._plain_writer.write(block)
            await self._plain_writer.drain()
        if self._plain_writer.can_write_eof():
            self._plain_writer.write_eof()
        await unless_lost(self._flush_plain(), self._link_writer)
        self._silence_limit = linger = self._ending.linger
        if self._silence and linger is not None:
            self._silence.reschedule(asyncio.get_running_loop().time() + linger)
        # Nothing reads the link now, but its failure must still reach a plain side that is idle.
        await unless_lost(sending, self._link_writer)

    async def _flush_plain(self) -> None:
        ending = self._ending
        if ending.flushes:
            leaves = self._plain_spoke_first and not ending.is_last
            stall_limit = ending.linger if leaves else None
            await self._endpoint.flush(self._plain_writer, stall_limit or inf)


def _warn_if_swapped(block: bytes) -> None:
    frames = FrameDecoder().feed(block[:_SNIFF_BYTES])
    if any(isinstance(parse_unkeyed(frame.payload), Hello) for frame in frames):
        logger.warning(
            "hamlink frames are arriving on the plain side; are --plain and --link swapped?"
        )
