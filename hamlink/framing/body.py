"""From the bytes between two markers to a payload. Only the CRC says that a payload is right."""

from collections.abc import Container, Iterator
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

from bitarray import bitarray

from .shape import CRC_BYTES, Shape
from .whitening import whitened

MAX_TRIALS = 128
"""Guesses put to the CRC in one search. Each is one more chance in 2**32 of a wrong frame."""

# Searches that fail are paid for in received bytes, at prices that follow their running time, so
# a flood of hopeless frames costs little more than good ones. The reserve covers a bad spell.
_RESERVE_BYTES = 1 << 17
_SEARCH_PRICE = 512
_BURST_PRICE_PER_ROW = 16
_SLIP_PRICE_PER_ROW = 128
_TRIAL_PRICE = 64
_PRICE_PER_EFFORT = 8
_SUCCESS_EARNS = 4  # times its price: a line on which searches often succeed is worth the failures

# A run of damaged bytes is a burst if it has this many errors, and this many a byte. Independent
# errors pass for one in 2% of cases at a rate of 5e-2.
_BURST_ERRORS, _BURST_ERRORS_PER_BYTE = 5, 2
_BIT_COUNTS = bytes(byte.bit_count() for byte in range(256))


class Repair(Enum):
    NONE = auto()
    BURST = auto()
    SLIP = auto()


class Decoded(NamedTuple):
    payload: bytes
    key: int
    bits_corrected: int
    repair: Repair
    shape: Shape
    bits_in_bursts: int = 0
    """Of those corrected without repair: the ones that lay too close together for chance."""


class BodyDecoder:
    """`position` is how far into the stream a body lies: the budget for repair grows with it."""

    def __init__(self, repair: bool) -> None:
        self.keys: Container[int] = (0,)
        self.effort = 0
        """Spent so far, as in `Shape.effort`."""
        self._repair = repair
        self._paid_until = -_RESERVE_BYTES

    def decode(self, shape: Shape, body: bytes | bytearray, position: int | None) -> Decoded | None:
        """Decode a body of the right length. Without a position, correct but do not repair."""
        block = whitened(body, shape.phase)
        self.effort += shape.effort
        for data, bits in shape.corrections(block):
            if decoded := self._confirm(shape, data, bits, Repair.NONE):
                if bits < _BURST_ERRORS:
                    return decoded
                return decoded._replace(bits_in_bursts=_count_in_bursts(shape.errors(data, block)))
        if position is None or not shape.row_bytes:
            return None

        price = _BURST_PRICE_PER_ROW * shape.body_bytes // shape.row_bytes
        if found := self._search(shape, shape.burst_guesses(block), Repair.BURST, price, position):
            data, decoded = found
            return decoded._replace(bits_corrected=shape.errors(data, block).count())
        return None

    def decode_slipped(self, shape: Shape, body: bytearray, position: int) -> Decoded | None:
        """Decode a body that is shorter or longer than its markers say."""
        size = shape.body_bytes
        front = whitened(body[:size].ljust(size), shape.phase).tobytes()
        back = whitened(body[-size:].rjust(size), shape.phase).tobytes()
        guesses = shape.slip_guesses(front, back, size - len(body))
        self.effort += shape.effort
        price = _SLIP_PRICE_PER_ROW * size // shape.row_bytes
        found = self._search(shape, guesses, Repair.SLIP, price, position)
        return found[1] if found else None

    def _search(
        self, shape: Shape, guesses: Iterator[bytes], repair: Repair, price: int, position: int
    ) -> tuple[bytes, Decoded] | None:
        self._paid_until = max(self._paid_until, position - _RESERVE_BYTES)
        if not self._repair or self._paid_until > position:
            return None
        price += _SEARCH_PRICE
        self.effort += price // _PRICE_PER_EFFORT
        tried = set()
        for data in islice(guesses, MAX_TRIALS):
            if (digest := hash(data)) not in tried:
                tried.add(digest)
                if decoded := self._confirm(shape, data, 0, repair):
                    self._paid_until -= _SUCCESS_EARNS * price
                    return data, decoded
            price += _TRIAL_PRICE
        self._paid_until += price
        return None

    def _confirm(self, shape: Shape, data: bytes, bits: int, repair: Repair) -> Decoded | None:
        payload = data[:-CRC_BYTES]
        key = shape.crc(payload) ^ int.from_bytes(data[-CRC_BYTES:], "little")
        return Decoded(payload, key, bits, repair, shape) if key in self.keys else None


def _count_in_bursts(errors: bitarray) -> int:
    runs = filter(None, errors.tobytes().translate(_BIT_COUNTS).split(b"\0"))
    counts = ((sum(run), len(run)) for run in runs)
    return sum(n for n, size in counts if n >= max(_BURST_ERRORS, _BURST_ERRORS_PER_BYTE * size))
