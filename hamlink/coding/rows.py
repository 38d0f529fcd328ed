"""The Hamming code across rows of bytes, which interleaves it at no cost.

                 <- row_bytes ->
    data row 0   . . . . x x x x     the first row is the short one; its padding is not sent
    data row 1   x x x x x x x x
    ...                              each column of bits is one code word, so a burst
    parity rows  p p p p p p p p     no longer than a row touches each word once

Rows are sent from the top. A set of columns is an integer with one bit for each.
"""

from collections.abc import Iterator
from functools import reduce
from operator import or_

from bitarray import bitarray

from .word import data_positions, parity_bit_count

MAX_DATA_ROWS = 2036  # the (2048,2036) code
_POSITIONS = data_positions(MAX_DATA_ROWS)

Flips = list[tuple[int, int]]
"""Changes to a block, as (row, columns to flip)."""


class RowCode:
    """The code for `data_bytes` bytes cut into rows. A block is the data, then the parity rows."""

    __slots__ = (
        "_pad_bytes",
        "block_bytes",
        "data_bytes",
        "data_rows",
        "extended",
        "odd",
        "r",
        "row_bytes",
        "rows",
    )

    def __init__(self, data_bytes: int, row_bytes: int, odd: bool, extended: bool) -> None:
        self.data_bytes = data_bytes
        self.row_bytes = row_bytes
        self.odd = odd
        self.extended = extended
        self.data_rows = -(-data_bytes // row_bytes)
        self.r = parity_bit_count(self.data_rows)
        self.rows = self.data_rows + self.r + extended
        self._pad_bytes = self.data_rows * row_bytes - data_bytes
        self.block_bytes = self.rows * row_bytes - self._pad_bytes

    def parity(self, data: bytes) -> bitarray:
        """The parity rows: positions 1, 2, 4 and so on, then the overall parity."""
        return fold(self._by_position(data), 8 * self.row_bytes, self.r, self.odd, self.extended)

    def _by_position(self, data: bytes) -> bitarray:
        """A row for each position from 0: the data rows in theirs, and zeros elsewhere."""
        width = self.row_bytes
        blank = bytes(width)
        start = width - self._pad_bytes
        parts = [bytes(3 * width + self._pad_bytes), data[:start]]
        for i in range(2, self.r):
            stop = start + ((1 << i) - 1) * width
            parts += blank, data[start:stop]
            start = stop
        return bitarray(b"".join(parts))

    def failed_checks(self, data: bytes, parity: bitarray) -> list[int]:
        """For each parity row, the columns in which it disagrees with the data."""
        return self._by_row(self.parity(data) ^ parity)

    def _by_row(self, difference: bitarray) -> list[int]:
        count, depth = self.rows - self.data_rows, 8 * self.row_bytes
        packed, columns = int.from_bytes(difference), (1 << depth) - 1
        return [packed >> shift & columns for shift in range((count - 1) * depth, -1, -depth)]

    def syndrome_of(self, row: int) -> int:
        """The checks that a wrong bit in `row` fails: bit i stands for parity row i."""
        if row >= self.data_rows:
            return 1 << (row - self.data_rows)
        position = _POSITIONS[row]
        # The overall parity covers this bit, and also each parity bit that changes with it.
        if self.extended and position.bit_count() % 2 == 0:
            return position | 1 << self.r
        return position

    def row_of(self, syndrome: int) -> int | None:
        """The row in which one wrong bit gives this syndrome, if there is one."""
        if syndrome.bit_count() == 1:
            return self.data_rows + syndrome.bit_length() - 1
        position = syndrome & ((1 << self.r) - 1)
        row = position - position.bit_length() - 1
        return row if 0 <= row < self.data_rows and self.syndrome_of(row) == syndrome else None

    def corrected(self, block: bitarray) -> tuple[bytes, int] | None:
        """The data, and how many bits were wrong. None if some column needs more than one flip."""
        data = block[: 8 * self.data_bytes].tobytes()
        difference = self.parity(data) ^ block[8 * self.data_bytes :]
        if not difference.any():
            return data, 0
        checks, flips = self._by_row(difference), []
        for syndrome, columns in columns_by_syndrome(checks):
            if (row := self.row_of(syndrome)) is None:
                return None
            flips.append((row, columns))
        result = self.flipped(data, flips)
        return None if result is None else (result, reduce(or_, checks).bit_count())

    def flipped(self, data: bytes, flips: Flips) -> bytes | None:
        """The data with the flips made, or None if one falls in the padding, which is not sent."""
        result = bytearray(data)
        for row, columns in flips:
            if row < self.data_rows:
                place = self.row_slice(row)
                size = place.stop - place.start
                if columns.bit_length() > 8 * size:
                    return None
                result[place] = (int.from_bytes(result[place]) ^ columns).to_bytes(size)
        return bytes(result)

    def row_slice(self, row: int) -> slice:
        """Where a row lies in the block."""
        stop = (row + 1) * self.row_bytes - self._pad_bytes
        return slice(stop - self.row_bytes if row else 0, stop)


def fold(table: bitarray, depth: int, r: int, odd: bool, extended: bool) -> bitarray:
    """The parity rows for `table`, which has a row of `depth` bits for each position from 0."""
    # Fold the upper half onto the lower, then that half again, down to one row. Afterwards
    # rows p to 2p - 1 add up to the parity row at p, and row 0 is the sum of all the data.
    half = top = depth << r - 1
    table[: len(table) - top] ^= table[top:]  # the upper half of a shortened code is short
    while half > depth:
        half //= 2
        table[:half] ^= table[half : 2 * half]
    overall = table[:depth]

    # Add up all those runs at once: each step doubles the number of rows summed in every row.
    parity = bitarray()
    span = depth
    while True:
        row = table[span : span + depth]
        if odd:
            row.invert()
        parity += row
        overall ^= row
        if span == top:
            break
        table ^= table << span
        span *= 2

    if extended:
        parity += ~overall if odd else overall
    return parity


def columns_by_syndrome(checks: list[int]) -> Iterator[tuple[int, int]]:
    """Each syndrome that occurs, with all the columns that have it."""
    remaining = reduce(or_, checks)
    while remaining:
        sample = remaining & -remaining
        syndrome, columns = 0, remaining
        for i, failed in enumerate(checks):
            if failed & sample:
                syndrome |= 1 << i
                columns &= failed
            else:
                columns &= ~failed
        remaining ^= columns
        yield syndrome, columns
