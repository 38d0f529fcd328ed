"""A lasting link that carries channels. It drives the multiplexer, and makes each channel a leg."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import cast

from ..aio.blocking import BLOCK_BYTES
from ..aio.sockets import Streams
from ..aio.transport import LinkTransport
from ..endpoints.linking import stats_of
from ..errors import LinkResetError
from ..link.source import Source
from ..stats import Stats
from ..wording import count_of, printable
from .legs import Leg
from .messages import Kind, Role
from .multiplexer import Channel, Flow, Heard, Multiplexer
from .windows import WindowTuner

logger = logging.getLogger(__name__)

# The whole numbers in Stats that count nothing
_NO_TOTALS = {"frame_payload", "burst_bits", "congestion_window_bytes"}


class ChannelResetError(ConnectionResetError):
    """One connection has failed at the far bridge. The link and the others go on."""


class Trunk:
    def __init__(
        self, link: Streams, roles: Mapping[str, Role], leads: bool, window_bytes: int
    ) -> None:
        """`window_bytes` is the link's receive window at this end."""
        self._reader, self.writer = link
        self.transport = cast(LinkTransport, self.writer.transport)
        tuner = WindowTuner(
            window_bytes,
            time=asyncio.get_running_loop().time,
            rtt_seconds=lambda: stats_of(link[1]).round_trip_seconds,
        )
        self.multiplexer = Multiplexer(roles, leads, tuner)
        self.error: OSError | None = None
        self._legs: dict[Channel, ChannelLeg] = {}
        self._offered: list[ChannelLeg] = []  # opened by the peer, and waiting for `accept`
        self._changed = asyncio.Event()
        self.send()

    async def run(self) -> None:
        """Until the peer closes the link, which fails every channel that is still open."""
        error: OSError = LinkResetError("the link was closed")
        try:
            while data := await self._reader.read(BLOCK_BYTES):
                for event in self.multiplexer.receive_data(data):
                    if isinstance(event, Heard):
                        self._on_heard(event)
                self.send()
        except OSError as cause:
            error = cause
            raise
        finally:
            self.error = error
            self._changed.set()
            for leg in self._legs.values():
                leg.on_link_lost(error)

    async def failure(self) -> OSError | None:
        with suppress(OSError):
            await self._wait_for(lambda: False)
        return self.error

    async def peer_roles(self) -> dict[str, Role]:
        await self._wait_for(lambda: self.multiplexer.peer_roles is not None)
        return self.multiplexer.peer_roles or {}

    async def leg_for(self, name: str) -> "ChannelLeg":
        """Open a channel; or, if that is for the peer to do, wait for its next one."""
        if name not in (roles := await self.peer_roles()):
            has = ", ".join(known or "one without a name" for known in roles)
            wanted = f"named {name}" if name else "without a name"
            raise ChannelResetError(f"the far bridge has no --plain {wanted}; it has {has}")
        if self.multiplexer.opens(name):
            await self._wait_for(lambda: self.multiplexer.has_free_number)
            leg = self._new_leg(self.multiplexer.open(name))
            self.send()
        else:
            await self._wait_for(lambda: any(leg.name == name for leg in self._offered))
            leg = next(leg for leg in self._offered if leg.name == name)
            self._offered.remove(leg)
        return leg

    def send(self) -> None:
        """The multiplexer may have changed: tell the link, and whoever waits for a channel."""
        if self.multiplexer.waiting_bytes:
            self.transport.draw_from(self.multiplexer)
        self._changed.set()

    def forget(self, channel: Channel) -> None:
        if (leg := self._legs.pop(channel, None)) in self._offered:
            self._offered.remove(leg)

    def report_dropped(self, channel: Channel, count: int) -> None:
        """By a reset of ours. That tells a socket, but a port would never know."""
        if count and Role.PORT in self.multiplexer.roles_of(channel.name):
            whose = channel.name or "a connection"
            logger.warning(f"dropped {count_of(count, 'byte')} that crossed the reset of {whose}")

    def has_delivered(self, position: int) -> bool:
        unacked = self.transport.get_write_buffer_size() - self.multiplexer.waiting_bytes
        return position <= self.multiplexer.taken_bytes - unacked

    def _on_heard(self, event: Heard) -> None:
        if event.kind is Kind.OPEN:
            self._offered.append(self._new_leg(event.channel))
        elif leg := self._legs.get(event.channel):
            leg.on_message(event.kind, event.body)
        elif event.kind is Kind.DATA:
            self.report_dropped(event.channel, len(event.body))

    def _new_leg(self, channel: Channel) -> "ChannelLeg":
        self._legs[channel] = leg = ChannelLeg(self, channel)
        return leg

    async def _wait_for(self, condition: Callable[[], bool]) -> None:
        while not (self.error or condition()):
            self._changed.clear()
            await self._changed.wait()
        if self.error:
            raise self.error


class ChannelLeg(Leg):
    def __init__(self, trunk: Trunk, channel: Channel) -> None:
        self.name = channel.name
        self._trunk, self._multiplexer, self._channel = trunk, trunk.multiplexer, channel
        ours, theirs = trunk.multiplexer.roles_of(channel.name)
        self.serves_client = theirs.has_clients
        self.joins_ports = ours is theirs is Role.PORT
        self.can_wait = not self.serves_client
        self._unread = bytearray()  # bounded by the credit that we give
        self._received_bytes = 0
        self._error: OSError | None = None
        self._readable, self._ended = asyncio.Event(), asyncio.Event()
        self._stats_at_open = stats_of(trunk.writer).as_dict()

    # Called by the trunk

    def on_message(self, kind: Kind, body: bytes) -> None:
        if kind is Kind.DATA:
            self._unread += body
            self._received_bytes += len(body)
        elif kind is Kind.CREDIT and not any(body):
            super().excuse_reader()
        elif kind is Kind.CLOSE:
            self._end(None)
        elif kind is Kind.RESET:
            cause = f"reset by the far bridge: {printable(body)}"
            if self._unread:
                cause += f"; dropped {count_of(len(self._unread), 'byte')} that had come"
            self._unread.clear()  # whoever sent them has withdrawn
            self._end(ChannelResetError(cause))
        self._readable.set()

    def on_link_lost(self, error: OSError) -> None:
        self._error = error
        self._ended.set()
        self._readable.set()

    def _end(self, error: OSError | None) -> None:
        self._trunk.forget(self._channel)
        self._error = error
        self._ended.set()

    # The leg

    def accept(self) -> None:
        if not self._multiplexer.opens(self.name):
            self._multiplexer.accept(self._channel)
            self._trunk.send()

    def excuse_reader(self) -> None:
        super().excuse_reader()
        self._multiplexer.report_slow_reader(self._channel)
        self._trunk.send()

    @property
    def is_established(self) -> bool:
        return self._channel.accepted

    @property
    def shared_link_is_sending(self) -> bool:
        return self._trunk.transport.is_sending

    def stats(self) -> Stats:
        """The connection's own bytes, and what the shared link has counted since it opened."""
        stats = stats_of(self._trunk.writer)
        for name, before in self._stats_at_open.items():
            if type(before) is int and name not in _NO_TOTALS:
                setattr(stats, name, getattr(stats, name) - before)
        return replace(
            stats, bytes_sent=self._channel.sent_bytes, bytes_received=self._received_bytes
        )

    def waits_for_line(self) -> bool:
        trunk, channel = self._trunk, self._channel
        if self._multiplexer.is_ready(channel) or not trunk.has_delivered(channel.sent_until):
            return True
        return trunk.transport.is_receiving and not self._multiplexer.has_passed_over(channel)

    def draw_from(self, source: Source) -> None:
        self._multiplexer.draw_from(self._channel, source)
        self._trunk.send()

    def write_eof(self) -> None:
        self._multiplexer.write_eof(self._channel)
        self._trunk.send()

    async def read(self, size: int) -> bytes:
        while not (self._unread or self._error) and self._channel.inward is Flow.OPEN:
            self._readable.clear()
            await self._readable.wait()
        if self._error and not self._unread:
            raise self._error
        data = bytes(self._unread[:size])
        del self._unread[:size]
        self._multiplexer.consumed(self._channel, len(data))
        self._trunk.send()
        return data

    async def failure(self) -> BaseException | None:
        await self._ended.wait()
        return self._error

    async def close(self) -> None:
        self._multiplexer.close(self._channel)
        self._trunk.send()
        if error := await self.failure():
            raise error

    def reset(self, reason: str) -> None:
        self._trunk.forget(self._channel)
        self._trunk.report_dropped(self._channel, len(self._unread))
        self._unread.clear()
        self._multiplexer.reset(self._channel, reason)
        self._trunk.send()
