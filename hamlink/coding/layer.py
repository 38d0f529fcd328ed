"""One layer of a layered code: the extended row code, with rows of any number of bits."""

from array import array
from functools import lru_cache
from typing import NamedTuple

from bitarray import bitarray

from .rows import RowCode, fold
from .word import parity_bit_count


class Words(NamedTuple):
    """The meaning of syndromes, for words of one length. Bit i of one stands for parity row i."""

    syndrome_of_row: "array[int]"
    row_of_syndrome: "array[int]"
    """Where one wrong bit gives that syndrome, or -1."""
    fewest_errors: bytes
    """For each syndrome, the fewest wrong bits that can give it."""


class Layer:
    """It covers a block's first `covered_bits`, and its parity rows follow them."""

    __slots__ = ("covered_bits", "data_rows", "depth", "pad_bits", "r", "stop")

    def __init__(self, covered_bits: int, depth: int) -> None:
        self.covered_bits = covered_bits
        self.depth = depth
        self.data_rows = -(-covered_bits // depth)
        self.pad_bits = self.data_rows * depth - covered_bits
        self.r = parity_bit_count(self.data_rows)
        self.stop = covered_bits + (self.r + 1) * depth

    @property
    def words(self) -> Words:
        return _words(self.data_rows)

    def parity(self, block: bitarray) -> bitarray:
        depth = self.depth
        start, blank = depth - self.pad_bits, bitarray(depth)
        table = bitarray(3 * depth + self.pad_bits) + block[:start]
        for i in range(2, self.r):
            stop = min(start + ((1 << i) - 1) * depth, self.covered_bits)
            table += blank
            table += block[start:stop]
            start = stop
        return fold(table, depth, self.r, odd=False, extended=True)

    def failed_checks(self, block: bitarray) -> bitarray:
        """The bits of the parity rows that disagree with what they cover."""
        return self.parity(block) ^ block[self.covered_bits : self.stop]

    def syndromes(self, block: bitarray) -> list[int]:
        syndromes = [0] * self.depth
        for index in self.failed_checks(block).search(1):
            row, column = divmod(index, self.depth)
            syndromes[column] |= 1 << row
        return syndromes

    def failed_words(self, block: bitarray) -> int:
        checks, depth = self.failed_checks(block), self.depth
        failed = checks[:depth]
        for start in range(depth, len(checks), depth):
            failed |= checks[start : start + depth]
        return failed.count()


@lru_cache(64)
def _words(data_rows: int) -> Words:
    code = RowCode(data_rows, 1, odd=False, extended=True)
    syndromes = array("h", map(code.syndrome_of, range(code.rows)))
    rows, fewest = array("h", [-1]) * (2 << code.r), _errors_unless_single(code.r)[:]
    for row, syndrome in enumerate(syndromes):
        rows[syndrome], fewest[syndrome] = row, 1
    return Words(syndromes, rows, bytes(fewest))


@lru_cache
def _errors_unless_single(r: int) -> bytearray:
    """Every wrong bit fails an odd number of checks."""
    return bytearray([0, *(2 + syndrome.bit_count() % 2 for syndrome in range(1, 2 << r))])
