"""The faults that a channel can have.

Each but an outage is a list of events at fixed places in the stream of bytes that enter the
channel. It is drawn from the seed alone, so the chunks in which the bytes come do not matter.
Bit 0 is the highest bit of byte 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, log, log1p
from random import Random
from typing import NamedTuple

from ..checks import check_int, check_number


class Event(NamedTuple):
    offset: int
    flip_mask: int = 0
    drop_bytes: int = 0
    insert: bytes = b""


@dataclass(frozen=True)
class BitFlips:
    """Each bit is flipped, independently, with probability `rate`."""

    rate: float

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 1)

    def events(self, rng: Random) -> Iterator[Event]:
        return map(_flip, hits(rng, self.rate))


@dataclass(frozen=True)
class Bursts:
    """A burst of exactly `bits` starts every `every_bytes`, at a random place in that stretch.

    Its first and last bits are flipped, and each bit between with probability one half.
    """

    bits: int
    every_bytes: int

    def __post_init__(self) -> None:
        check_int("bits", self.bits, 1)
        check_int("every_bytes", self.every_bytes, -(-self.bits // 8))

    def events(self, rng: Random) -> Iterator[Event]:
        stretch = 0
        while True:
            first = stretch + rng.randint(0, 8 * self.every_bytes - self.bits)
            for i in range(self.bits):
                if i in (0, self.bits - 1) or rng.getrandbits(1):
                    yield _flip(first + i)
            stretch += 8 * self.every_bytes


@dataclass(frozen=True)
class GilbertElliott:
    """Good and bad spells of random length, each with its own bit error rate."""

    good_bits: float
    """The mean length of a good spell."""
    bad_bits: float
    bad_rate: float = 0.5
    good_rate: float = 0.0

    def __post_init__(self) -> None:
        check_number("good_bits", self.good_bits, 1)
        check_number("bad_bits", self.bad_bits, 1)
        check_number("bad_rate", self.bad_rate, 0, 1)
        check_number("good_rate", self.good_rate, 0, 1)

    def events(self, rng: Random) -> Iterator[Event]:
        start = 0
        while True:
            for mean, rate in (self.good_bits, self.good_rate), (self.bad_bits, self.bad_rate):
                stop = start + 1 + _gap(rng, 1 / mean)
                yield from map(_flip, hits(rng, rate, start, stop))
                start = stop
            yield Event(start // 8)  # no fault; it stops the search where errors are very rare


@dataclass(frozen=True)
class DropBytes:
    """Each byte is dropped with probability `rate`."""

    rate: float

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 1)

    def events(self, rng: Random) -> Iterator[Event]:
        return (Event(offset, drop_bytes=1) for offset in hits(rng, self.rate))


@dataclass(frozen=True)
class InsertBytes:
    """A random byte is put before each byte with probability `rate`."""

    rate: float

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 1)

    def events(self, rng: Random) -> Iterator[Event]:
        return (Event(offset, insert=rng.randbytes(1)) for offset in hits(rng, self.rate))


@dataclass(frozen=True)
class LoseChunks:
    """The stream goes in chunks, like a radio's packets, each lost with probability `rate`."""

    rate: float
    chunk_bytes: int = 64

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 1)
        check_int("chunk_bytes", self.chunk_bytes, 1)

    def events(self, rng: Random) -> Iterator[Event]:
        size = self.chunk_bytes
        return (Event(index * size, drop_bytes=size) for index in hits(rng, self.rate))


@dataclass(frozen=True)
class FlipAt:
    """Flip `count` bits in a row, from this one."""

    bit: int
    count: int = 1

    def __post_init__(self) -> None:
        check_int("bit", self.bit, 0)
        check_int("count", self.count, 1)

    def events(self, rng: Random) -> Iterator[Event]:
        return map(_flip, range(self.bit, self.bit + self.count))


@dataclass(frozen=True)
class DropAt:
    """Drop `count` bytes, from this one."""

    offset: int
    count: int = 1

    def __post_init__(self) -> None:
        check_int("offset", self.offset, 0)
        check_int("count", self.count, 1)

    def events(self, rng: Random) -> Iterator[Event]:
        yield Event(self.offset, drop_bytes=self.count)


@dataclass(frozen=True)
class InsertAt:
    """Put `data` before this byte."""

    offset: int
    data: bytes

    def __post_init__(self) -> None:
        check_int("offset", self.offset, 0)

    def events(self, rng: Random) -> Iterator[Event]:
        yield Event(self.offset, insert=self.data)


@dataclass(frozen=True)
class Outage:
    """The line carries nothing from `start` to `stop`, in seconds from its beginning."""

    start: float
    stop: float = inf

    def __post_init__(self) -> None:
        check_number("start", self.start, 0)
        if self.stop != inf:
            check_number("stop", self.stop, self.start)


OffsetFault = (
    BitFlips
    | Bursts
    | GilbertElliott
    | DropBytes
    | InsertBytes
    | LoseChunks
    | FlipAt
    | DropAt
    | InsertAt
)


def _flip(bit: int) -> Event:
    return Event(bit >> 3, 0x80 >> (bit & 7))


def _gap(rng: Random, rate: float) -> int:
    """How many trials fail before one succeeds: one draw, however rare success is."""
    return 0 if rate == 1 else int(min(log(1 - rng.random()) / log1p(-rate), 1e30))


def hits(rng: Random, rate: float, start: int = 0, stop: float = inf) -> Iterator[int]:
    while rate and (start := start + _gap(rng, rate)) < stop:
        yield start
        start += 1
