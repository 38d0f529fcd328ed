"""Cuts a one-way stream into numbered packets, adds parity if asked, and ends it."""

from collections import deque
from enum import Enum, auto
from math import inf
from random import Random

from ...coding.parity import Summer
from ..packets import FecKind, FecPacket, ParityPacket, new_stream_id
from ..source import Source
from .symbols import symbol_bytes, to_symbol

# A tail of parity begins when the writer has paused for this long. With a writer that never does,
# it begins when the oldest packet without one is this old, and uses what room the line has left.
_PAUSE_SECONDS = 0.1
_OLDEST_SECONDS = 1.0


class SendState(Enum):
    OPEN = auto()
    ENDING = auto()
    """The application has written its last byte."""
    ENDED = auto()
    """The end packet has been made."""


class Sender:
    def __init__(self, max_payload: int, loss: float | None, rng: Random) -> None:
        self.stream = new_stream_id(rng, with_parity=bool(loss))
        self.max_payload = max_payload
        self.state = SendState.OPEN
        self.written_bytes = self._queued_bytes = 0
        self.source: Source | None = None
        self._queue: deque[bytes] = deque()  # each entry fills one packet
        self._number = 0
        self._summer = Summer(loss, Random(self.stream)) if loss else None
        self._pause_at = self._oldest_due_at = inf

    @property
    def queued_bytes(self) -> int:
        return self._queued_bytes + (self.source.waiting_bytes if self.source else 0)

    @property
    def packet_time(self) -> float:
        has_data = self._queue or self.queued_bytes
        if has_data or self.state is SendState.ENDING or (self._summer and self._summer.due):
            return -inf
        return min(self._pause_at, self._oldest_due_at)

    def write(self, data: bytes) -> None:
        """A write that fits a packet goes into one packet, with others if there is room."""
        size = self.max_payload
        self._queued_bytes += len(data)
        self.written_bytes += len(data)
        if self._queue and len(self._queue[-1]) + len(data) <= size:
            self._queue[-1] += data
        else:
            self._queue.extend(data[i : i + size] for i in range(0, len(data), size))

    def write_empty_packet(self) -> None:
        self._queue.append(b"")

    def write_eof(self) -> None:
        if self.state is SendState.OPEN:
            while self.source and self.source.waiting_bytes:
                self.write(self.source.take(self.max_payload))
            self.source, self.state = None, SendState.ENDING
            if self._summer and not self._queue:
                self.write_empty_packet()  # or there might be no tail left to announce the end

    def next_packet(self, now: float) -> FecPacket | ParityPacket:
        """The end comes after all parity, so that nothing of a stream is left for the next link."""
        if not self._queue and self.source and self.source.waiting_bytes:
            self.write(self.source.take(self.max_payload))
        summer = self._summer
        if summer and summer.tail and (summer.due or not self._queue):
            return self._next_parity(summer)
        number = self._number
        self._number += 1
        if not self._queue:
            self.state = SendState.ENDED
            return FecPacket(FecKind.END, self.stream, number)
        data = self._queue.popleft()
        self._queued_bytes -= len(data)
        if summer:
            summer.add(to_symbol(number, data))
            self._pause_at = now + _PAUSE_SECONDS
            self._oldest_due_at = min(self._oldest_due_at, now + _OLDEST_SECONDS)
        return FecPacket(FecKind.DATA, self.stream, number, data)

    def abort_packet(self) -> FecPacket:
        return FecPacket(FecKind.ABORT, self.stream, self._number)

    def _next_parity(self, summer: Summer) -> ParityPacket:
        tail_left = None if self._queue else summer.tail - 1
        mask, value = summer.next_sum()
        if tail_left == 0:
            summer.forget()
            self._pause_at = self._oldest_due_at = inf
        ends = self.state is SendState.ENDING and not self._queue
        return ParityPacket(self.stream, self._number, ends, tail_left, mask, symbol_bytes(value))
