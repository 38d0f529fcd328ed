"""The bytes that the scanner still needs, and the markers among them.

Positions count from the start of the stream.
"""

from heapq import heappop, heappush
from typing import NamedTuple

from .layered import LayeredShape
from .plain import PlainShape
from .shape import Marker, Shape

FORMATS: tuple[type[Shape], ...] = PlainShape, LayeredShape
LONGEST_MARKER = max(format.MARKER_BYTES for format in FORMATS)

_SHORTEST_MARKER = min(format.MARKER_BYTES for format in FORMATS)
_EFFORT_PER_PARSE = 10


class Found(NamedTuple):
    start: int
    stop: int
    marker: Marker


class _Sync(NamedTuple):
    stop: int
    """Of its marker."""
    start: int
    format: int


class Wire:
    def __init__(self) -> None:
        self.end = 0
        self.effort = 0
        """Spent so far on what looked like markers, as in `Shape.effort`."""
        self._bytes = bytearray()
        self._base = 0
        self._searched = 0  # sync words that begin before this have been found
        self._syncs: list[_Sync] = []  # a heap of those whose markers have not been read

    @property
    def needed_from(self) -> int:
        """The search for markers has no use for bytes before this."""
        return min(self._searched, *(sync.start for sync in self._syncs), self.end)

    def append(self, chunk: bytes) -> None:
        self._bytes += chunk
        self.end += len(chunk)

    def slice(self, start: int, stop: int) -> bytearray:
        return self._bytes[start - self._base : stop - self._base]

    def forget_before(self, position: int) -> None:
        del self._bytes[: position - self._base]
        self._base = position

    def marker_at(self, start: int) -> Marker | None:
        """One whose sync word has no error."""
        index = start - self._base
        for format in FORMATS:
            if self._bytes.startswith(format.SYNC, index):
                size = format.MARKER_BYTES
                whole = start + size <= self.end
                return format.parse(bytes(self._bytes[index : index + size])) if whole else None
        return None

    def skip_to(self, position: int) -> None:
        """Markers that begin before here are of no interest."""
        self._searched = max(self._searched, position)
        if self._syncs:
            self._syncs = sorted(sync for sync in self._syncs if sync.start >= position)

    def next_marker(self, limit: int) -> Found | None:
        """The next that ends by `limit`. They come in the order of their ends."""
        if self._searched + _SHORTEST_MARKER <= limit:
            self._search(limit)
        while self._syncs and self._syncs[0].stop <= limit:
            stop, start, index = heappop(self._syncs)
            self.effort += _EFFORT_PER_PARSE
            if marker := FORMATS[index].parse(bytes(self.slice(start, stop))):
                return Found(start, stop, marker)
        return None

    def _search(self, limit: int) -> None:
        """One byte of a long integer has the scores for each position, so all add up at once."""
        window = self.slice(self._searched, limit)
        count, scores = len(window) - len(_SCORES) + 1, 0
        for offset, table in enumerate(_SCORES):
            scores += int.from_bytes(window[offset : offset + count].translate(table))
        matches = scores.to_bytes(count).translate(_MATCHES)
        for index, format in enumerate(FORMATS):
            at = -1
            while (at := matches.find(index + 1, at + 1)) >= 0:
                start = self._searched + at
                heappush(self._syncs, _Sync(start + format.MARKER_BYTES, start, index))
        self._searched += count


def _score(byte: int, offset: int) -> int:
    """Four bits for each format: how wrong this byte would be at that offset of its sync word.

    No more than three wrong bits are counted, so that four bytes cannot overflow.
    """
    return sum(
        min(3, (byte ^ format.SYNC[offset]).bit_count()) << 4 * index
        for index, format in enumerate(FORMATS)
        if offset < len(format.SYNC)
    )


def _match(scores: int) -> int:
    """The number, from 1, of the format whose sync word this may be. They are too unlike to tie."""
    matches = (scores >> 4 * index & 0xF <= f.SYNC_ERRORS for index, f in enumerate(FORMATS))
    return next((number for number, match in enumerate(matches, 1) if match), 0)


_SCORES = [bytes(_score(byte, offset) for byte in range(256)) for offset in range(4)]
_MATCHES = bytes(map(_match, range(256)))
