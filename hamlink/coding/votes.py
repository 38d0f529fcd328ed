"""Decodes layers by letting their words vote, so that the work follows the errors.

A word whose syndrome is that of one wrong bit *blames* that bit. It is often mistaken, since
three errors look like one. So each blamed bit is scored by how much likelier all its words would
look if it were flipped, and the best goes first. A wrong flip is just one more error, which the
other layers will blame in turn.

Nothing here is certain. The caller must confirm the result with a CRC.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from math import inf

from .layer import Layer

# How unlikely a syndrome is, by the fewest errors that give it: about -1.3 ln of its chance when
# words have 1.5 errors each. Any failure costs much; which kind it is says only a little.
_COSTS = bytes([0, 6, 7, 8]).ljust(256)
_UNDO_BONUS = 2  # most bits are right as they were received
_REPEAT_PENALTY = 2  # for each flip there and back, so that no two bits take turns for ever
_SUSPECT_BONUS = 4

_STEPS_PER_FAILED_WORD = 1.75  # a block that can be saved needs about 0.7
_LEAST_STEPS = 32
_SCORES_PER_STEP = 32  # scoring a whole word counts as steps too
_FEW_WORDS = 4  # with more of them failed, a blamed bit is the better guess

_Place = tuple[int, int, bytes]
"""A word that a bit is in, what the bit adds to its syndrome, and the cost of each syndrome."""


class Votes:
    def __init__(self, layers: Sequence[Layer], syndromes: list[int], suspects: range) -> None:
        """`syndromes` has those of each layer in turn. `suspects` are likely to be wrong."""
        self._steps = 0  # each flips one bit
        self._syndromes = syndromes
        self._suspects = suspects
        self._data_layer = layers[0]
        self._layers = []  # plain tuples, since these two are unpacked in the innermost loops
        self._word_layouts: list[tuple[Sequence[int], int, int]] = []
        for layer in layers:
            adds, rows, errors = layer.words
            first, depth, pad = len(self._word_layouts), layer.depth, layer.pad_bits
            self._layers.append((layer.stop, first, depth, pad, adds, errors.translate(_COSTS)))
            self._word_layouts += [(rows, depth, first + pad)] * depth
        self._blamed_in: list[set[int]] = [set() for _ in syndromes]  # by this word or another
        self._places: dict[int, list[_Place]] = {}
        self._scores: dict[int, int] = {}
        self._queue: list[tuple[int, int]] = []  # best first, with some outdated entries
        self._flips: Counter[int] = Counter()

    def wrong_bits(self) -> list[int] | None:
        """The bits to flip so that the data passes its checks. None if they were not found."""
        self._rescore(range(len(self._syndromes)))
        failed = len(self._syndromes) - self._syndromes.count(0)
        while self._steps < _LEAST_STEPS + _STEPS_PER_FAILED_WORD * failed:
            score, bit = self._best()
            if score <= 0:
                data_words = self._syndromes[: self._data_layer.depth]
                if not any(data_words):
                    # What is left is in the parity, where a doubtful flip can only do harm.
                    return [bit for bit, times in self._flips.items() if times % 2]
                if bit < 0 or len(data_words) - data_words.count(0) <= _FEW_WORDS:
                    score, bit = max((score, bit), self._best_unblamed(data_words))
            self._flip(bit)
        return None

    def _best(self) -> tuple[float, int]:
        """The score and the bit, which is -1 if none is blamed."""
        while self._queue:
            negated, bit = self._queue[0]
            if self._scores.get(bit) == -negated:
                return -negated, bit
            heappop(self._queue)
        return -inf, -1

    def _best_unblamed(self, data_words: list[int]) -> tuple[float, int]:
        """The last errors may hide in pairs, which no word can place. So try all of one word."""
        layer, failed = self._data_layer, [word for word, s in enumerate(data_words) if s]
        word = failed[self._steps % len(failed)]
        bits = range((word - layer.pad_bits) % layer.depth, layer.stop, layer.depth)
        self._steps += len(bits) // _SCORES_PER_STEP
        return max((self._score(bit, self._locate(bit))[0], bit) for bit in bits)

    def _flip(self, bit: int) -> None:
        self._steps += 1
        self._flips[bit] += 1
        for word, adds, _ in self._places[bit]:
            self._syndromes[word] ^= adds
        self._rescore([word for word, _, _ in self._places[bit]])

    def _rescore(self, words: Iterable[int]) -> None:
        """These words have new syndromes. Score every blamed bit that is in one of them."""
        blamed_in, scores = self._blamed_in, self._scores
        affected: set[int] = set()
        for word in words:
            rows, depth, offset = self._word_layouts[word]
            # A syndrome with no row, or one that points into the padding, gives a negative bit.
            if (bit := rows[self._syndromes[word]] * depth + word - offset) >= 0:
                for other, _, _ in self._places.get(bit) or self._locate(bit):
                    blamed_in[other].add(bit)
            affected |= blamed_in[word]

        for bit in affected:
            score, is_blamed = self._score(bit, self._places[bit])
            if not is_blamed:
                scores.pop(bit, None)
                for word, _, _ in self._places[bit]:
                    blamed_in[word].discard(bit)
            elif scores.get(bit) != score:
                scores[bit] = score
                heappush(self._queue, (-score, bit))

    def _score(self, bit: int, places: list[_Place]) -> tuple[int, bool]:
        """What a flip would gain, and whether any word blames the bit."""
        score, is_blamed = _SUSPECT_BONUS * (bit in self._suspects), False
        if times := self._flips.get(bit):
            score += _UNDO_BONUS * (times % 2) - _REPEAT_PENALTY * (times // 2)
        for word, adds, costs in places:
            syndrome = self._syndromes[word]
            score += costs[syndrome] - costs[syndrome ^ adds]
            is_blamed |= syndrome == adds
        return score, is_blamed

    def _locate(self, bit: int) -> list[_Place]:
        places = self._places[bit] = [
            (first + (bit + pad) % depth, adds[(bit + pad) // depth], costs)
            for stop, first, depth, pad, adds, costs in self._layers
            if bit < stop
        ]
        return places
