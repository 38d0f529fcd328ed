"""Cuts a one-way stream into numbered packets, and ends it with an end packet."""

from collections import deque
from enum import Enum, auto

from ..packets import FecKind, FecPacket


class SendState(Enum):
    OPEN = auto()
    ENDING = auto()
    """The application has written its last byte."""
    ENDED = auto()
    """The end packet has been made."""


class Sender:
    def __init__(self, stream: int, max_payload: int) -> None:
        self.stream = stream
        self.state = SendState.OPEN
        self.written_bytes = self.queued_bytes = 0
        self._max_payload = max_payload
        self._queue: deque[bytes] = deque()  # each entry fills one packet
        self._number = 0

    @property
    def has_packet(self) -> bool:
        return bool(self._queue) or self.state is SendState.ENDING

    def write(self, data: bytes) -> None:
        """A write that fits a packet goes into one packet, with others if there is room."""
        size = self._max_payload
        self.queued_bytes += len(data)
        self.written_bytes += len(data)
        if self._queue and len(self._queue[-1]) + len(data) <= size:
            self._queue[-1] += data
        else:
            self._queue.extend(data[i : i + size] for i in range(0, len(data), size))

    def write_empty_packet(self) -> None:
        self._queue.append(b"")

    def write_eof(self) -> None:
        if self.state is SendState.OPEN:
            self.state = SendState.ENDING

    def next_packet(self) -> FecPacket:
        number = self._number
        self._number += 1
        if not self._queue:
            self.state = SendState.ENDED
            return FecPacket(FecKind.END, self.stream, number)
        data = self._queue.popleft()
        self.queued_bytes -= len(data)
        return FecPacket(FecKind.DATA, self.stream, number, data)

    def abort_packet(self) -> FecPacket:
        return FecPacket(FecKind.ABORT, self.stream, self._number)
