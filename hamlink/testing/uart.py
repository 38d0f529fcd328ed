"""Noise on an 8N1 line, where a hit on a start or stop bit puts the receiver out of step.

A byte takes ten line bits: a low start bit, eight data bits from the lowest, and a high stop bit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from random import Random

from ..checks import check_number
from ..config import BITS_PER_LINE_BYTE
from .faults import hits

_STOP_BIT = 1 << BITS_PER_LINE_BYTE - 1


@dataclass(frozen=True)
class UartNoise:
    """Each of a byte's ten line bits is flipped, independently, with probability `rate`.

    It acts on the bytes that the channel's other faults leave, and not on an idle line.
    """

    rate: float

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 1)

    def line_bits(self, rng: Random) -> Iterator[int]:
        """The flipped ones, in order. Bit 0 is the start bit of byte 0."""
        return hits(rng, self.rate)


class Uart:
    """A noisy line and its receiver, which delivers a byte even if the stop bit is wrong.

    A received byte stands for the sent byte during which it began. Two cannot begin within ten
    bits, so a UART garbles and drops bytes, but never adds one.
    """

    def __init__(self, flipped_line_bits: Iterator[int]) -> None:
        self._hits = flipped_line_bits
        self._next_hit: float = next(self._hits, inf)
        self._position_bits = 0
        self._level = 1
        self._taken_bits = 0  # of the byte in progress; none while hunting for a falling edge
        self._word = 0
        self._original = 0

    def carry(self, data: bytes, flips: dict[int, int]) -> tuple[bytes, list[int]]:
        """What is received, and the masks of its wrong bits.

        `flips` has the masks by which `data` is wrong already, by offset, and is used up.
        """
        base, out, masks, offset = self._position_bits, bytearray(), [], 0
        self._position_bits += BITS_PER_LINE_BYTE * len(data)
        while offset < len(data):
            if self._level and not self._taken_bits:
                clean_bits = min(self._next_hit, self._position_bits) - base
                stop = int(clean_bits) // BITS_PER_LINE_BYTE
                out += data[offset:stop]
                if (offset := stop) == len(data):
                    break
            noise = self._noise(base + BITS_PER_LINE_BYTE * offset)
            line = (data[offset] << 1 | _STOP_BIT) ^ noise
            for byte, mask in self._receive(line, data[offset] ^ flips.pop(offset, 0)):
                out.append(byte)
                masks.append(mask)
            offset += 1
        return bytes(out), [*masks, *flips.values()]

    def idle(self) -> tuple[bytes, list[int]]:
        """As `carry`, for a byte's time at the high level, which leaves the receiver in step."""
        received = list(self._receive((1 << BITS_PER_LINE_BYTE) - 1, 0))
        return bytes(byte for byte, _ in received), [mask for _, mask in received]

    def _noise(self, first_bit: int) -> int:
        mask = 0
        while (bit := self._next_hit - first_bit) < BITS_PER_LINE_BYTE:
            mask |= 1 << int(bit)
            self._next_hit = next(self._hits, inf)
        return mask

    def _receive(self, line: int, original: int) -> Iterator[tuple[int, int]]:
        """Take ten line bits, lowest first, and give the byte that they complete, if any."""
        for bit in range(BITS_PER_LINE_BYTE):
            level = line >> bit & 1
            if self._taken_bits:
                self._word |= level << self._taken_bits
                self._taken_bits = (self._taken_bits + 1) % BITS_PER_LINE_BYTE
                if not self._taken_bits:
                    byte = self._word >> 1 & 0xFF
                    yield byte, byte ^ self._original
            elif self._level and not level:
                self._taken_bits, self._word, self._original = 1, 0, original
            self._level = level
