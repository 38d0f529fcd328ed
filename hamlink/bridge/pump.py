"""Copies both ways between a plain connection and its leg, until both have ended or one fails."""

import asyncio
import errno
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import cast

from ..aio.queues import raise_if_reset
from ..aio.reader import LinkStreamReader
from ..aio.sockets import Streams
from ..aio.stalls import CATCH_UP_SECONDS
from ..endpoints.backlog import Backlog
from ..endpoints.linking import unless
from ..errors import LinkError, LinkResetError
from ..framing.decoder import FrameDecoder
from ..link.packets import Hello, parse_unkeyed
from ..stats import Stats
from ..wording import count_of
from .activity import Activity
from .lag import LagReport
from .legs import Leg
from .routes import Route

logger = logging.getLogger(__name__)

_PIECE_BYTES = 1 << 14
_PORT_PIECE_BYTES = 1 << 10  # what a port has been given cannot always be taken back
_BACKLOG_BYTES = 1 << 15
_LIVE_BACKLOG_BYTES = 1 << 18  # for a source that cannot be held back
_SNIFF_BYTES = 256
_RESET_CHECK_SECONDS = 0.2
_LAST_BYTES_SECONDS = 1.0  # for a client to take what came before its link failed


@dataclass(frozen=True)
class Manner:
    """What the kind of link, and of bridge, means for each connection."""

    reliable: bool
    flushes: bool
    """Whether the plain side must have taken the whole stream before the connection ends."""
    is_last: bool
    """If not, a program that asked may leave its reply unread, and must not hold up the next."""


class Pump:
    def __init__(self, route: Route, plain: Streams, leg: Leg, manner: Manner) -> None:
        self.route = route
        self._endpoint = endpoint = route.endpoint
        self._reader, self._writer = cast(LinkStreamReader, plain[0]), plain[1]
        self._plain, self._leg = plain, leg
        self._manner = manner
        limit = _LIVE_BACKLOG_BYTES if endpoint.is_lasting or route.max_lag else _BACKLOG_BYTES
        self.backlog = Backlog(limit, route.max_lag, keeps_chunks=not manner.reliable)
        self.backlog.on_change = lambda: leg.draw_from(self.backlog)
        self._lag_report = LagReport(endpoint, self.backlog)
        self._activity = Activity(route, self._writer, leg)
        self._plain_spoke_first = False
        self._plain_ended = asyncio.Event()
        self._leg_drained = asyncio.Event()
        self._silence_limit: float | None = None
        self._silence: asyncio.Timeout | None = None

    def stats(self) -> Stats:
        return self._leg.stats()

    async def run(self) -> None:
        sending = asyncio.create_task(self._outward())
        receiving = asyncio.create_task(self._inward())
        both = asyncio.gather(sending, receiving)
        try:
            await unless(both, self._failure(), self._late_reset(), self._activity.watch())
            # The leg first: if it cannot deliver, the plain side must still hear of it.
            await self._leg.close()
        except OSError as error:
            leg = self._leg
            if leg.serves_client or (isinstance(error, LinkResetError) and not leg.can_wait):
                self._endpoint.abandon(self.route.linger, leg.serves_client)
            raise
        finally:
            for task in sending, receiving:
                task.cancel()
            await asyncio.gather(both, sending, receiving, return_exceptions=True)
            self._report_unsent()

    # Ways to fail

    async def _failure(self) -> BaseException | None:
        """Where a reset cannot tell the plain side of a loss, it first gets every good byte."""
        error = await self._leg.failure()
        if isinstance(error, LinkError):
            with suppress(TimeoutError):
                async with asyncio.timeout(
                    _LAST_BYTES_SECONDS if self._endpoint.can_reset else None
                ):
                    await self._leg_drained.wait()
        return error

    async def _late_reset(self) -> BaseException | None:
        """After a half-close. Once we have written, a reset may be no more than its reply."""
        await self._plain_ended.wait()
        return await reset_of(self._plain, until=lambda: self._activity.written_bytes > 0)

    def _report_unsent(self) -> None:
        self._lag_report.say_dropped()
        self.backlog.on_change = lambda: None
        count = len(self.backlog.take_all()) + len(self._reader.take_buffer())
        self._leg.draw_from(self.backlog)
        if count and not self._endpoint.can_reset:
            logger.warning(f"dropped {count_of(count, 'unsent byte')} from {self._endpoint.name}")

    # From the plain side

    async def _outward(self) -> None:
        block = await self._read_plain()
        self._plain_spoke_first = not self._leg.stats().bytes_received
        _warn_if_swapped(block)
        while block:
            self.backlog.put(block)
            self._lag_report.on_input()
            if self.backlog.is_full:  # to read on would show a reset only after all before it
                await unless(self.backlog.wait_for_room(), reset_of(self._plain))
            block = await self._read_plain()
        self._plain_ended.set()
        await self.backlog.wait_until_empty()
        self._leg.write_eof()

    async def _read_plain(self) -> bytes:
        silence = asyncio.timeout(self._silence_limit)
        try:
            async with silence as self._silence:
                return await self._reader.read(_PIECE_BYTES)
        except TimeoutError:
            if not silence.expired():
                raise
            self._silence = None  # already, since a timeout that has expired cannot be rescheduled
            await asyncio.sleep(CATCH_UP_SECONDS)
            if block := self._reader.take_buffer():
                return block
            if not self._leg.can_wait:  # a late answer is not for the next client
                self._endpoint.drop_input()
            return b""
        finally:
            self._silence = None

    # To the plain side

    async def _inward(self) -> None:
        size = _PORT_PIECE_BYTES if self._endpoint.is_lasting else _PIECE_BYTES
        while block := await self._leg.read(size):
            self._writer.write(block)
            self._activity.written_bytes += len(block)
            await self._writer.drain()
        self._leg_drained.set()
        self._end_plain()
        if self._manner.flushes:
            may_leave = self._plain_spoke_first and not self._manner.is_last
            await self._endpoint.flush(self._writer, self.route.linger if may_leave else inf)
        if self._endpoint.never_ends:
            self._silence_limit = self.route.linger
            if self._silence:
                self._silence.reschedule(asyncio.get_running_loop().time() + self.route.linger)

    def _end_plain(self) -> None:
        try:
            if self._writer.can_write_eof():
                self._writer.write_eof()
        except OSError as error:
            if error.errno != errno.ENOTCONN:
                raise
            raise ConnectionResetError("the program closed without reading everything") from None


async def reset_of(
    plain: Streams, until: Callable[[], bool] = lambda: False
) -> BaseException | None:
    """Wait for a connection's reset, which asyncio sees only while it is reading."""
    while not until():
        if error := reset_error(plain):
            return error
        await asyncio.sleep(_RESET_CHECK_SECONDS)
    return None


def reset_error(plain: Streams) -> BaseException | None:
    reader, writer = plain
    try:
        if not writer.is_closing():
            raise_if_reset(writer.transport)
    except OSError as error:
        return error
    return reader.exception()


def _warn_if_swapped(block: bytes) -> None:
    frames = FrameDecoder().feed(block[:_SNIFF_BYTES])
    if any(isinstance(parse_unkeyed(frame.payload), Hello) for frame in frames):
        logger.warning(
            "hamlink frames are arriving on the plain side; are --plain and --link swapped?"
        )
