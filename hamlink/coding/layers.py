"""A strong code from Hamming words alone: the row code four times over, at different depths.

    data | parity, depth 47 | parity, depth 49 | parity, depth 51 | parity, depth 56

Each layer covers all that comes before it. One row code fails as soon as two errors share a word,
but the depths have few common factors, so errors that meet in one layer are apart in the others.
The last layer has rows of whole bytes, and so all that rows.py and erasures.py can do for bursts
and slips.
"""

from collections.abc import Iterator
from itertools import islice
from math import erfc, prod, sqrt

from bitarray import bitarray

from . import erasures
from .layer import Layer
from .rows import MAX_DATA_ROWS, RowCode
from .votes import Votes

MAX_ERRORS = 1800
"""A sender must expect no more in a block, since a receiver's work follows them."""
_MAX_FAILED_WORDS = 2560  # what so many errors can cause

# Fitted to trials of 27 to 4,107 bytes: half of all blocks fail at this many errors a word, and
# the spread about that is a little wider than that of the number of errors. The short words of a
# noisy line break sooner, since more of their errors are in parity that few layers cover.
_BREAKING_LOAD, _LOAD_LOST_PER_RATE = 2.35, 3.5
_SPREAD = 1.1
# At that load a tenth of the words are still clean. In noise, next to none are.
_WORDS_PER_CLEAN_WORD = 25
_CLEAN_WORDS_BY_CHANCE = 2

_SLIP_ROWS = 8  # that the last layer thinks likeliest, and that all the layers then judge


class LayeredCode:
    __slots__ = ("block_bytes", "data_bytes", "depth", "last", "layers", "word_count")

    def __init__(self, data_bytes: int, depth: int, row_bytes: int) -> None:
        """`depth` is the first layer's. It is odd, which makes the first three coprime."""
        self.data_bytes = data_bytes
        self.depth = depth
        first = Layer(8 * data_bytes, depth)
        second = Layer(first.stop, depth + 2)
        third = Layer(second.stop, depth + 4)
        self.last = RowCode(-(-third.stop // 8), row_bytes, odd=False, extended=True)
        self.layers = first, second, third, Layer(8 * self.last.data_bytes, 8 * row_bytes)
        self.block_bytes = self.last.block_bytes
        self.word_count = 3 * depth + 6 + 8 * row_bytes

    @property
    def words_fit(self) -> bool:
        """Whether no layer has more rows than a word can have."""
        return max(layer.data_rows for layer in self.layers) <= MAX_DATA_ROWS

    def parity(self, data: bytes) -> bitarray:
        block = bitarray(data)
        for layer in self.layers[:-1]:
            block += layer.parity(block)
        block.fill()
        block += self.last.parity(block.tobytes())
        return block[8 * self.data_bytes :]

    def survival(self, bit_error_rate: float) -> float:
        """The chance that `voted` succeeds under independent errors. An estimate, not a bound."""
        errors = bit_error_rate * prod(layer.stop for layer in self.layers) ** 0.25
        margin = 2 * (sqrt(self.breaking_errors(bit_error_rate)) - sqrt(errors)) / _SPREAD
        return 1 - erfc(margin / sqrt(2)) / 2

    def breaking_errors(self, bit_error_rate: float) -> float:
        """With so many wrong bits, half of all blocks fail."""
        first, second, third, last = self.layers
        depth = sqrt(sqrt(first.depth * second.depth * third.depth * last.depth))
        return depth * max(0, _BREAKING_LOAD - _LOAD_LOST_PER_RATE * bit_error_rate)

    def voted(self, block: bitarray, suspects: range = range(0)) -> bytes | None:
        """What the data probably was, if errors are scattered over the block."""
        syndromes = [s for layer in self.layers for s in layer.syndromes(block)]
        clean = syndromes.count(0)
        hopeless = clean + _CLEAN_WORDS_BY_CHANCE < self.word_count // _WORDS_PER_CLEAN_WORD
        if hopeless or self.word_count - clean > _MAX_FAILED_WORDS:
            return None
        if (wrong := Votes(self.layers, syndromes, suspects).wrong_bits()) is None:
            return None
        corrected = bitarray(block)
        for bit in wrong:
            corrected.invert(bit)
        return corrected[: 8 * self.data_bytes].tobytes()

    def slip_guesses(self, front: bytes, back: bytes, lost_bytes: int) -> Iterator[bytes]:
        """As in erasures.py. But there, noise that the layers would shrug off hides the slip."""
        joins = erasures.rank_joins(self.last, front, back, lost_bytes)
        gap = max(0, lost_bytes)

        def joined(at: int) -> bitarray:
            return bitarray(front[:at] + back[at:])

        def failed_words(at: int) -> int:
            block = joined(at)
            return sum([layer.failed_words(block) for layer in self.layers])

        places = {self.last.row_slice(join.row).start for join in islice(joins, _SLIP_ROWS)}
        failed, at = min((failed_words(at), at) for at in places)
        step = 2 * self.last.row_bytes
        while step := step // 2:
            nearby = max(0, at - step), min(self.block_bytes, at + step)
            failed, at = min((failed, at), *((failed_words(at), at) for at in nearby))

        if guess := self.voted(joined(at), range(8 * (at - gap - 1), 8 * (at + gap + 1))):
            yield guess
        for guess in erasures.guesses_at(self.last, front, back, joins):
            yield guess[: self.data_bytes]
