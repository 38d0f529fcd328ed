"""Guesses at a block that has more than one wrong bit in a word.

A code of distance 4 can fill in any three rows that are known to be bad; the plain code, two.
Nobody tells us which rows those are, so we try each run of adjacent rows and rank the runs by
their strays: the failed columns that the run does not explain. Nothing here is certain. The
caller must confirm a guess with a CRC.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import chain, islice, product
from operator import or_
from typing import NamedTuple

from bitarray import bitarray

from .rows import Flips, RowCode, columns_by_syndrome

# A stray has up to four explanations, so their combinations multiply quickly.
_GUESSES_PER_RUN = 32
# Bytes out of step look like noise, so the right place for a slip stands out among the first few.
_SLIP_RUNS = 6
# A run with strays is believed only if it explains a crowd of columns. Scattered noise seldom
# gathers like that, so hopeless frames seldom get a guess, and the CRC is spared the risk.
_CROWD_COLUMNS = 8
_CROWD_PER_STRAY = 3


class Join(NamedTuple):
    """A place where the two readings of a slipped block may meet, with a run of bad rows."""

    strays: int
    length: int
    row: int
    checks: list[int]


def burst_guesses(code: RowCode, block: bitarray) -> Iterator[bytes]:
    """What the data may have been if a long burst hit it, likeliest first."""
    data = block[: 8 * code.data_bytes].tobytes()
    groups = dict(columns_by_syndrome(code.failed_checks(data, block[8 * code.data_bytes :])))
    sizes = {syndrome: columns.bit_count() for syndrome, columns in groups.items()}
    failed = sum(sizes.values())
    length = _longest_run(code)
    syndromes = [code.syndrome_of(row) for row in range(code.rows)]

    ranked = []
    for first in range(code.rows - length + 1):
        explained = sum([sizes.get(s, 0) for s in _sums(syndromes[first : first + length])])
        strays = failed - explained
        if not strays or explained >= max(_CROWD_COLUMNS, _CROWD_PER_STRAY * strays):
            ranked.append((strays, first))

    # First the two cheap hopes: that all the damage, or all the excess, lies in the parity rows.
    singles = [(row, cols) for s, cols in groups.items() if (row := code.row_of(s)) is not None]
    runs = (_explanations(code, groups, first, length) for _, first in sorted(ranked))
    for flips in chain([[], singles], *runs):
        if (guess := code.flipped(data, flips)) is not None:
            yield guess


def rank_joins(code: RowCode, front: bytes, back: bytes, lost_bytes: int) -> list[Join]:
    """Where the block may have lost bytes (or, below zero, gained them), likeliest first.

    `front` is the block as read from its start and `back` as read from its end. The first is
    right up to the slip and the second after it, so we try joining them at every row.
    """
    # A run of lost bytes may or may not cross one more row boundary than it has to.
    fewest = max(1, -(-lost_bytes // code.row_bytes))
    lengths = [fewest, fewest + 1] if lost_bytes > 1 else [1]
    lengths = [length for length in lengths if length <= _longest_run(code)]
    syndromes = [code.syndrome_of(row) for row in range(code.rows)]
    checks = code.failed_checks(back[: code.data_bytes], bitarray(back[code.data_bytes :]))

    joins = []
    for first, syndrome in enumerate(syndromes):
        for length in lengths:
            if first + length <= code.rows:
                strays = _count_strays(checks, syndromes[first : first + length])
                joins.append(Join(strays, length, first, checks))
        place = code.row_slice(first)
        change = int.from_bytes(front[place]) ^ int.from_bytes(back[place])
        checks = _after_flip(checks, syndrome, change)
    return sorted(joins)


def guesses_at(code: RowCode, front: bytes, back: bytes, joins: list[Join]) -> Iterator[bytes]:
    """What the data of a slipped block may have been."""
    for strays, length, first, checks in joins[:_SLIP_RUNS]:
        if strays > 4 * code.row_bytes:  # half the columns
            return
        join = code.row_slice(first).start
        data = (front[:join] + back[join:])[: code.data_bytes]
        for flips in _explanations(code, dict(columns_by_syndrome(checks)), first, length):
            if (guess := code.flipped(data, flips)) is not None:
                yield guess


def _longest_run(code: RowCode) -> int:
    return 3 if code.extended else 2


def _sums(syndromes: list[int]) -> list[int]:
    """The sum of every subset. Bit i of an index says whether syndrome i is in that subset."""
    sums = [0]
    for syndrome in syndromes:
        sums += [other ^ syndrome for other in sums]
    return sums


def _explanations(
    code: RowCode, groups: dict[int, int], first: int, length: int
) -> Iterator[Flips]:
    """Ways to pass every check with any flips inside the run and one a word outside it."""
    sums = _sums([code.syndrome_of(first + i) for i in range(length)])
    subsets = {
        total: [first + i for i in range(length) if index >> i & 1]
        for index, total in enumerate(sums)
    }
    choices = []
    for syndrome, columns in groups.items():
        if syndrome in subsets:
            ways = [subsets[syndrome]]
        else:
            ways = [
                [*rows, stray]
                for total, rows in subsets.items()
                if (stray := code.row_of(syndrome ^ total)) is not None
            ]
        choices.append([[(row, columns) for row in rows] for rows in sorted(ways, key=len)])
    for choice in islice(product(*choices), _GUESSES_PER_RUN):
        yield list(chain.from_iterable(choice))


def _after_flip(checks: list[int], syndrome: int, columns: int) -> list[int]:
    return [failed ^ columns if syndrome >> i & 1 else failed for i, failed in enumerate(checks)]


def _count_strays(checks: list[int], syndromes: list[int]) -> int:
    """Eliminate the given rows, as in Gauss's method, and count the columns that still fail."""
    while syndromes:
        syndrome, *others = syndromes
        pivot = syndrome.bit_length() - 1
        checks = _after_flip(checks, syndrome, checks[pivot])
        syndromes = [other ^ syndrome if other >> pivot & 1 else other for other in others]
    return reduce(or_, checks).bit_count()
