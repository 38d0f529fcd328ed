"""The bytes that the scanner still needs, and the markers among them.

Positions count from the start of the stream.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from .layered import LayeredShape
from .plain import PlainShape
from .shape import Marker, Shape

FORMATS: tuple[type[Shape], ...] = PlainShape, LayeredShape
LONGEST_MARKER = max(format.MARKER_BYTES for format in FORMATS)

_EFFORT_PER_PARSE = 10


class Found(NamedTuple):
    stop: int
    start: int
    marker: Marker


class Wire:
    def __init__(self) -> None:
        self.end = 0
        self.effort = 0
        """Spent so far on what looked like markers, as in `Shape.effort`."""
        self._bytes = bytearray()
        self._base = 0
        self._first_start = 0  # markers that begin before this are of no interest
        self._searched = 0  # those that end by here have been found
        self._found: list[Found] = []  # the next is last

    @property
    def needed_from(self) -> int:
        """The search for markers has no use for bytes before this."""
        earliest = self._found[-1].stop if self._found else self._searched
        return max(self._first_start, earliest - LONGEST_MARKER)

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
        self._first_start = position
        if self._found:
            self._found = [found for found in self._found if found.start >= position]

    def next_marker(self, limit: int) -> Found | None:
        """The next that ends by `limit`. They come in the order of their ends."""
        if not self._found and self._searched < limit:
            found = [found for format in FORMATS for found in self._search(format, limit)]
            self._found, self._searched = sorted(found, key=lambda f: f[:2], reverse=True), limit
        return self._found.pop() if self._found and self._found[-1].stop <= limit else None

    def _search(self, format: type[Shape], limit: int) -> Iterator[Found]:
        size = format.MARKER_BYTES
        first = max(self._first_start, self._searched - size + 1)
        if limit - first < size:
            return
        window = bytes(self.slice(first, limit))
        for index in _near(window, len(window) - size + 1, format.SYNC, format.SYNC_ERRORS):
            self.effort += _EFFORT_PER_PARSE
            if marker := format.parse(window[index : index + size]):
                yield Found(first + index + size, first + index, marker)


def _near(window: bytes, count: int, sync: bytes, errors: int) -> Iterator[int]:
    """Each of the first `count` indices at which `sync` begins, with at most so many wrong bits."""
    # One byte of a long integer holds the distance for each index, so all are added up at once.
    distances = 0
    for offset, byte in enumerate(sync):
        distances += int.from_bytes(window[offset : offset + count].translate(_distances(byte)))
    close = distances.to_bytes(count).translate(_at_most(errors))
    index = -1
    while (index := close.find(1, index + 1)) >= 0:
        yield index


@cache
def _distances(byte: int) -> bytes:
    return bytes((byte ^ other).bit_count() for other in range(256))


@cache
def _at_most(errors: int) -> bytes:
    return bytes(distance <= errors for distance in range(256))
