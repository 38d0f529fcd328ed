"""The part of a connection that lies between two bridges: a channel, or a link of its own."""

import asyncio
from abc import ABC, abstractmethod
from math import inf
from typing import cast

from ..aio.sockets import Streams
from ..aio.transport import LinkTransport
from ..endpoints.linking import error_of, stats_of
from ..link.source import Source
from ..stats import Stats

SLOW_READER_SECONDS = 30.0
"""Kernel buffers show a reader's progress only in steps of some kB, which may be this far apart."""


class Leg(ABC):
    serves_client = False
    """Whether the far side is known to be a client, whose bytes nobody else should get."""
    can_wait = False
    """Whether the far side is known to last, and to be told nothing until `accept`."""
    joins_ports = False
    """Whether both sides are known to be ports."""
    excused_until = -inf
    """On the loop's clock. So long, a slow reader at either end keeps it from being idle."""

    def excuse_reader(self) -> None:
        self.excused_until = asyncio.get_running_loop().time() + SLOW_READER_SECONDS

    def accept(self) -> None:
        """The plain side is there."""
        return

    @property
    @abstractmethod
    def is_established(self) -> bool:
        """False while the far side has yet to take the connection."""

    @property
    def shared_link_is_sending(self) -> bool:
        return False

    @abstractmethod
    def stats(self) -> Stats: ...

    @abstractmethod
    def waits_for_line(self) -> bool:
        """Whether bytes of this connection may be under way, or waiting for their turn."""

    @abstractmethod
    def draw_from(self, source: Source) -> None:
        """Call it again whenever the source gains or drops bytes."""

    @abstractmethod
    def write_eof(self) -> None:
        """The source must be empty."""

    @abstractmethod
    async def read(self, size: int) -> bytes:
        """Empty at the end. A link's failure is raised after the good bytes before it."""

    @abstractmethod
    async def failure(self) -> BaseException | None:
        """Wait until the leg has ended, and return its error if it has one."""

    @abstractmethod
    async def close(self) -> None:
        """After both ends of stream. It raises unless the far bridge has all our bytes."""

    @abstractmethod
    def reset(self, reason: str) -> None:
        """Make the far side fail too. It does nothing once the leg has ended."""


class WholeLink(Leg):
    """For a peer without channels."""

    is_established = True

    def __init__(self, link: Streams) -> None:
        self._reader, self._writer = link
        self._transport = cast(LinkTransport, self._writer.transport)

    def stats(self) -> Stats:
        return stats_of(self._writer)

    def waits_for_line(self) -> bool:
        return self._transport.is_sending or self._transport.is_receiving

    def draw_from(self, source: Source) -> None:
        self._transport.draw_from(source)

    def write_eof(self) -> None:
        self._writer.write_eof()

    async def read(self, size: int) -> bytes:
        return await self._reader.read(size)

    async def failure(self) -> BaseException | None:
        return await error_of(self._writer)

    async def close(self) -> None:
        self._writer.close()
        await self._writer.wait_closed()

    def reset(self, reason: str) -> None:
        self._transport.abort()
