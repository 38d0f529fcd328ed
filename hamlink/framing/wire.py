"""The bytes that the scanner still needs, and the markers among them.

Positions count from the start of the stream.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

from .layered import LayeredShape
from .plain import PlainShape
from .shape import Marker, Shape
from .short import ShortShape

FORMATS: tuple[type[Shape], ...] = PlainShape, LayeredShape, ShortShape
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


class _SyncSearch:
    """Finds the sync words of up to two formats in one pass, wrong bits and all.

    Each byte is translated to a score: how wrong it would be at some offset of each sync word, in
    four bits a format. Long integers then add up the scores for all positions at once.
    """

    def __init__(self, *formats: type[Shape]) -> None:
        self._formats = formats
        offsets = range(max(len(format.SYNC) for format in formats))
        self._scores = [bytes(self._score(byte, at) for byte in range(256)) for at in offsets]
        self._matches = bytes(map(self._match, range(256)))

    def find(self, window: bytearray, count: int) -> Iterator[tuple[int, type[Shape]]]:
        """Those that begin in the first `count` bytes."""
        scores = 0
        for offset, table in enumerate(self._scores):
            scores += int.from_bytes(window[offset : offset + count].translate(table))
        matches = scores.to_bytes(count).translate(self._matches)
        for number, format in enumerate(self._formats, 1):
            at = -1
            while (at := matches.find(number, at + 1)) >= 0:
                yield at, format

    def _score(self, byte: int, offset: int) -> int:
        """No more than three wrong bits are counted, so that four bytes cannot overflow."""
        return sum(
            min(3, (byte ^ format.SYNC[offset]).bit_count()) << 4 * lane
            for lane, format in enumerate(self._formats)
            if offset < len(format.SYNC)
        )

    def _match(self, scores: int) -> int:
        """The number, from 1, of the format whose sync word this may be. They never tie."""
        for lane, format in enumerate(self._formats):
            if scores >> 4 * lane & 0xF <= format.SYNC_ERRORS:
                return lane + 1
        return 0


_SEARCHES = [_SyncSearch(*FORMATS[i : i + 2]) for i in range(0, len(FORMATS), 2)]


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
        window = self.slice(self._searched, limit)
        count = len(window) - _SHORTEST_MARKER + 1  # no sync word is longer than that
        for search in _SEARCHES:
            for at, format in search.find(window, count):
                start = self._searched + at
                sync = _Sync(start + format.MARKER_BYTES, start, FORMATS.index(format))
                heappush(self._syncs, sync)
        self._searched += count
