"""The yardstick for `equipment.py`: selective-repeat ARQ with a CRC, told all about the line.

It has no handshake and no code. It paces its frames at the line's true rate, and its frame size and
turn length are found by trial, so on a packet radio its frames fill the packets exactly.

A data frame has 10 bytes of overhead: a sync word, the frame's number, the number of the block that
it carries with a poll bit, and a CRC-32. A block that is resent goes in a frame with a new number.
The receiver answers a poll with that frame's number and a bitmap of the latest 64 frames.
"""

import asyncio
import struct
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, product
from math import ceil
from random import Random
from statistics import fmean
from typing import Protocol
from zlib import crc32

from hamlink.config import BITS_PER_LINE_BYTE
from hamlink.testing import Channel, run
from hamlink.testing.path import Path, make_line

_SYNC, _CRC_BYTES = b"\xb7\x1e", 4
_HEADER, _ACK = struct.Struct(">HH"), struct.Struct(">HQ")
_FRAMING_BYTES = len(_SYNC) + _CRC_BYTES
_FRAME_NUMBERS, _BLOCK_NUMBERS, _BITMAP_FRAMES = 1 << 16, 1 << 15, 64
_POLL = _BLOCK_NUMBERS  # This is the bit above the block's number.
_SPARE_SECONDS = 0.01  # The wait for an acknowledgement is this much longer than it should need.
_HOPELESS_SHARE = 0.02  # A transfer that does worse is cut short, and measured as far as it got.

_CABLE_FRAME_BYTES, _PACKETS_PER_FRAME = (24, 40, 72, 150, 1024), (1, 2, 4, 12)
_HALF_DUPLEX_TURNS, _FULL_DUPLEX_TURNS = (8, 30), (1, 8)


class Line(Protocol):
    """What the yardstick needs of a line from `tests/equipment.py`."""

    half_duplex: bool

    def channels(self, seed: int) -> tuple[Channel, Channel]: ...

    def bytes_per_second(self) -> float: ...


@dataclass(frozen=True)
class Tuning:
    frame_bytes: int
    turn_frames: int
    """The sender polls once in this many frames. On a half-duplex line it then waits."""

    @property
    def block_bytes(self) -> int:
        return self.frame_bytes - _FRAMING_BYTES - _HEADER.size


def _framed(body: bytes) -> bytes:
    return _SYNC + body + crc32(body).to_bytes(_CRC_BYTES)


def _unwrap(wrapped: int, modulus: int, near: int) -> int:
    """Return the number nearest to `near` that leaves `wrapped` when divided by `modulus`."""
    return near + (wrapped - near + modulus // 2) % modulus - modulus // 2


class _Deframer:
    """Finds the frames of one length in a stream, and passes on the bodies of the intact ones."""

    def __init__(self, frame_bytes: int, on_body: Callable[[bytes], None]) -> None:
        self._frame_bytes, self._on_body = frame_bytes, on_body
        self._unread = bytearray()

    def feed(self, data: bytes) -> None:
        self._unread += data
        while len(self._unread) >= self._frame_bytes:
            frame = bytes(self._unread[: self._frame_bytes])
            body = frame[len(_SYNC) : -_CRC_BYTES]
            if frame == _framed(body):
                del self._unread[: self._frame_bytes]
                self._on_body(body)
            else:
                next_sync = frame.find(_SYNC, 1)
                del self._unread[: next_sync if next_sync > 0 else len(frame) - 1]


class _Receiver:
    def __init__(self, out: Path) -> None:
        self.blocks: set[int] = set()
        self._out = out
        self._latest_frame = self._latest_block = self._bitmap = 0

    def on_frame(self, body: bytes) -> None:
        number, field = _HEADER.unpack_from(body)
        advance = (number - self._latest_frame) % _FRAME_NUMBERS
        self._latest_frame = number
        self._bitmap = (self._bitmap << advance | 1) % (1 << _BITMAP_FRAMES)
        self._latest_block = _unwrap(field & ~_POLL, _BLOCK_NUMBERS, self._latest_block)
        self.blocks.add(self._latest_block)
        if field & _POLL:
            self._out.send(_framed(_ACK.pack(number, self._bitmap)))


class _Sender:
    def __init__(self, out: Path, block_count: int, block: bytes, turn_frames: int) -> None:
        self.waiting_blocks = deque(range(block_count))
        self.acknowledged = asyncio.Event()
        self._out, self._block, self._turn_frames = out, block, turn_frames
        self._in_flight: deque[tuple[int, int]] = deque()  # Each is a frame's number and its block.
        self._numbers = count(1)

    def send_frame(self) -> bool:
        """Send the next block, or else the oldest unacknowledged one. Return whether it polls."""
        block = self.waiting_blocks.popleft() if self.waiting_blocks else self._in_flight[0][1]
        number = next(self._numbers)
        self._in_flight.append((number, block))
        polls = number % self._turn_frames == 0 or not self.waiting_blocks
        header = _HEADER.pack(number % _FRAME_NUMBERS, block % _BLOCK_NUMBERS | polls * _POLL)
        self._out.send(_framed(header + self._block))
        return polls

    def on_ack(self, body: bytes) -> None:
        wrapped, bitmap = _ACK.unpack(body)
        while self._in_flight:
            number, block = self._in_flight[0]
            age = _unwrap(wrapped, _FRAME_NUMBERS, number) - number
            if age < 0:
                break
            self._in_flight.popleft()
            if not bitmap >> age & 1:
                self.waiting_blocks.appendleft(block)
        self.acknowledged.set()


def _port_seconds(channel: Channel, size: int) -> float:
    assert channel.baud
    return size * BITS_PER_LINE_BYTE / channel.baud


def _sending_seconds(channel: Channel, size: int) -> float:
    """Return how long `size` bytes occupy the port or the air, whichever is the slower."""
    air_seconds = 0.0
    if modem := channel.modem:
        air_seconds = ceil(size / modem.packet_bytes) * modem.key_up_seconds
        air_seconds += size * BITS_PER_LINE_BYTE / modem.air_baud
    return max(air_seconds, _port_seconds(channel, size))


def _ack_timeout_seconds(forward: Channel, back: Channel) -> float:
    """Return the longest time from the end of a poll's pacing to its acknowledgement."""
    ack_bytes = _FRAMING_BYTES + _ACK.size
    seconds = _SPARE_SECONDS + _sending_seconds(back, ack_bytes)
    for channel, size in (forward, 0), (back, ack_bytes):
        seconds += channel.delay
        if channel.usb:
            seconds += channel.usb.batch_seconds + channel.usb.jitter_seconds
        if channel.modem:  # A modem stores and forwards, so a packet also crosses both ports.
            seconds += 2 * _port_seconds(channel, size or channel.modem.packet_bytes)
    # The poll may also have had to wait for the packet before it.
    return seconds + _sending_seconds(forward, forward.modem.packet_bytes if forward.modem else 1)


async def _transfer(line: Line, seed: int, size: int, tuning: Tuning, least_share: float) -> float:
    """Return the payload's share of the line's rate. Give up once it is below `least_share`."""
    loop, (forward, back) = asyncio.get_running_loop(), line.channels(seed)
    there, home = make_line(forward, back, line.half_duplex)
    block_count, block = ceil(size / tuning.block_bytes), Random(seed).randbytes(tuning.block_bytes)
    sender, receiver = _Sender(there, block_count, block, tuning.turn_frames), _Receiver(home)
    there.on_data = _Deframer(tuning.frame_bytes, receiver.on_frame).feed
    home.on_data = _Deframer(_FRAMING_BYTES + _ACK.size, sender.on_ack).feed
    frame_seconds = _sending_seconds(forward, tuning.frame_bytes)
    timeout_seconds = _ack_timeout_seconds(forward, back)
    deadline = size / line.bytes_per_second() / least_share
    while len(receiver.blocks) < block_count and loop.time() < deadline:
        polled = sender.send_frame()
        await asyncio.sleep(frame_seconds)
        if polled and (line.half_duplex or not sender.waiting_blocks):
            sender.acknowledged.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(sender.acknowledged.wait(), timeout_seconds)
    there.discard()
    home.discard()
    return len(receiver.blocks) * tuning.block_bytes / loop.time() / line.bytes_per_second()


def tune(line: Line, seed: int, size: int) -> Tuning:
    """Try each frame size and turn length, and return the pair that moves `size` bytes soonest."""
    modem = line.channels(seed)[0].modem
    sizes = [modem.packet_bytes * n for n in _PACKETS_PER_FRAME] if modem else _CABLE_FRAME_BYTES
    turns = _HALF_DUPLEX_TURNS if line.half_duplex else _FULL_DUPLEX_TURNS
    tunings = [Tuning(*pair) for pair in product(sizes, turns)]
    best, best_share = tunings[0], _HOPELESS_SHARE
    for tuning in tunings:
        if (found := run(_transfer(line, seed, size, tuning, best_share))) > best_share:
            best, best_share = tuning, found
    return best


def share(line: Line, seeds: Sequence[int], size: int) -> float:
    """Return the payload's mean share of the line's rate in transfers of `size` bytes."""
    tuning = tune(line, seeds[0], size // 2)
    return fmean(run(_transfer(line, seed, size, tuning, _HOPELESS_SHARE)) for seed in seeds)
