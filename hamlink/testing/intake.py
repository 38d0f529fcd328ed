"""Taking bytes from a real connection no faster than a line carries them, as a UART does."""

import asyncio
from math import inf

from ..aio.sources import has_unread, limit_reads, take_unread
from ..config import BITS_PER_LINE_BYTE
from .channel import Channel
from .path import Path

_LEAD_SECONDS = 0.05  # kept in hand, so that a late event loop leaves no gap on the line
_LEAD_BYTES = 1, 1 << 15  # twice the most is what a path queues before it is full
_REFILL_SECONDS = 0.5  # a blocked writer wakes only when its buffer is about empty, and may be late


def read_bytes_for(channel: Channel) -> int | None:
    """How many bytes to read at a time. None if the channel does not hold its sender back."""
    if channel.baud is None or channel.buffer_bytes is not None:
        return None
    least, most = _LEAD_BYTES
    return min(max(least, round(channel.baud / BITS_PER_LINE_BYTE * _LEAD_SECONDS)), most)


class Intake:
    """Feeds a path from a transport. If it paces, it is at most two reads ahead of the line."""

    def __init__(self, path: Path, channel: Channel) -> None:
        self.taken_bytes = 0
        self._path = path
        self._read_bytes = read_bytes_for(channel)
        self._rate = (channel.baud or 0) / BITS_PER_LINE_BYTE
        self._transport: asyncio.Transport | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._held_until = -inf
        path.on_room = self._regulate

    @property
    def holding_back(self) -> bool:
        """Whether bytes wait in the kernel for their turn on the line."""
        if not (self._read_bytes and self._transport):
            return False
        return asyncio.get_running_loop().time() < self._held_until or has_unread(self._transport)

    def start(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        if self._read_bytes:
            limit_reads(transport, self._read_bytes)

    def take(self, data: bytes) -> None:
        self.taken_bytes += len(data)
        self._path.send(data)
        self._regulate()

    def stop(self, take_rest: bool) -> None:
        """With `take_rest`, what was held back goes to the path now, or a close would lose it."""
        transport, self._transport = self._transport, None
        self._cancel_timer()
        if take_rest and self._read_bytes and transport and (rest := take_unread(transport)):
            self.take(rest)

    def _regulate(self) -> None:
        self._cancel_timer()
        if not self._transport or self._transport.is_closing():
            return
        excess_bytes = self._path.queued_bytes - self._read_bytes if self._read_bytes else 0
        if excess_bytes > 0:  # `on_room` comes when bytes arrive, which is too late after a delay
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(excess_bytes / self._rate, self._regulate)
            self._held_until = loop.time() + _REFILL_SECONDS
        if excess_bytes > 0 or self._path.full:
            self._transport.pause_reading()
        else:
            self._transport.resume_reading()

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
