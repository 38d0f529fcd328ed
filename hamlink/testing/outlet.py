"""The way from the line to the receiving host: the far modem's UART, and then a USB adapter."""

import asyncio
from collections import deque
from collections.abc import Callable
from math import floor, inf
from random import Random

from ..config import BITS_PER_LINE_BYTE
from .channel import Channel

# Bytes move in steps, because a timer for each byte would make the simulator slow.
_STEP_SECONDS = 0.004
_LEAST_STEP_BYTES = 4
_ROUNDING_BATCHES = 1e-6  # A byte that comes just as a batch leaves waits for the next.


def step_bytes(baud: float) -> int:
    """Return how many bytes cross a UART together on a channel that has equipment."""
    return max(_LEAST_STEP_BYTES, int(baud / BITS_PER_LINE_BYTE * _STEP_SECONDS))


class Outlet:
    """Delays bytes that have survived the line, and passes them to `deliver` in order.

    None in place of bytes is the end of the stream.
    """

    def __init__(
        self, channel: Channel, stream: int, deliver: Callable[[bytes | None], None]
    ) -> None:
        self.held_bytes = 0
        self._loop = asyncio.get_running_loop()
        self._stream, self._deliver = stream, deliver
        self._batches: deque[tuple[float, bytearray | None]] = deque()  # when due, and what
        self._port_idle_at = -inf
        self._paused = False
        self._timer: asyncio.TimerHandle | None = None
        self.change(channel)

    def change(self, channel: Channel) -> None:
        """Treat later bytes as `channel` says. Those already here keep their times."""
        self._port_baud = channel.baud if channel.modem else None
        self._usb = channel.usb
        self._rng = Random(f"{channel.seed} {self._stream} jitter")

    def put(self, data: bytes | None, arrival: float) -> None:
        if data is None:
            self._batches.append((arrival, None))
        elif self._port_baud:
            size = step_bytes(self._port_baud)
            for i in range(0, len(data), size):
                piece = data[i : i + size]
                seconds = len(piece) * BITS_PER_LINE_BYTE / self._port_baud
                self._port_idle_at = max(arrival, self._port_idle_at) + seconds
                self._add_to_batch(piece, self._port_idle_at)
        else:
            self._add_to_batch(data, arrival)
        self._arm()

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        self._arm()

    def discard(self) -> None:
        self._batches.clear()
        self.held_bytes = 0
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _add_to_batch(self, data: bytes, due: float) -> None:
        if usb := self._usb:
            if usb.jitter_seconds:
                due += self._rng.uniform(0, usb.jitter_seconds)
            if usb.batch_seconds:
                due = (floor(due / usb.batch_seconds + _ROUNDING_BATCHES) + 1) * usb.batch_seconds
        self.held_bytes += len(data)
        last_due, last = self._batches[-1] if self._batches else (-inf, None)
        if last is not None and due <= last_due:
            last.extend(data)
        else:
            self._batches.append((due, bytearray(data)))

    def _arm(self) -> None:
        if self._batches and not self._timer and not self._paused:
            self._timer = self._loop.call_at(self._batches[0][0], self._on_timer)

    def _on_timer(self) -> None:
        now = max(self._loop.time(), self._batches[0][0])
        try:
            while self._batches and self._batches[0][0] <= now and not self._paused:
                _, batch = self._batches.popleft()
                self.held_bytes -= len(batch or b"")
                self._deliver(None if batch is None else bytes(batch))
        finally:  # A protocol that raises must not stop the line.
            self._timer = None
            self._arm()
