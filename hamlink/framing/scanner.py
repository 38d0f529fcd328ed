"""Finds frames in a stream of bytes.

A head marker makes an appointment for the byte at which its body will be complete. A tail marker
looks back at once. The search for markers never stops for either, so a cut frame or a false
length holds nothing up, and no timeout is needed.

Positions count from the start of the stream, and everything happens in the order of the position
that decides it. That is why the way the input is chunked makes no difference.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from .body import BodyDecoder, Decoded, Repair
from .plain import (
    MARKER_BYTES,
    MAX_BODY_BYTES,
    MAX_ROW_BYTES,
    Shape,
    bit_distance,
    find_marker,
    parse_marker,
)
from .tally import Tally

_SLICE_BYTES = 1 << 16  # a large chunk is taken in slices, which bounds the buffer
_SLIP_ROWS = 2  # markers this far out of place still belong to one frame
_LOOK_BACK_BYTES = MAX_BODY_BYTES + _SLIP_ROWS * MAX_ROW_BYTES + 2 * MARKER_BYTES
_TINY_ROWS = 4  # with so few data rows, repair can rebuild a frame from either half
_IN_PLACE_ERRORS = 8  # of 72 bits; bytes that are not the marker differ in about 36

# A stretch with this many markers in it is no body. So each byte is decoded a bounded number of
# times, even in a stream of nothing but markers that claim huge frames.
_CROWD = 4


@dataclass(slots=True)
class _Head:
    """A head marker whose frame has not been decoded."""

    shape: Shape
    start: int
    stop: int
    tried: bool = False


@dataclass(slots=True)
class _Delivered:
    """The last good frame, until its tail is seen."""

    shape: Shape
    stop: int
    decoded: Decoded
    head_in_place: bool
    tail_errors: int | None = None


class Scanner:
    def __init__(self, repair: bool) -> None:
        self.tally = Tally()
        self.bodies = BodyDecoder(repair)
        self._stats = self.tally.stats
        self._buffer = bytearray()
        self._base = 0  # the position of the buffer's first byte
        self._cursor = 0  # no marker before here is still to be found
        self._floor = 0  # bytes before here are in good frames, and are not read again
        self._counted = 0  # bytes before here are in good frames or counted as skipped
        self._heads: list[_Head] = []
        self._markers: deque[int] = deque(maxlen=_CROWD)
        self._last: _Delivered | None = None

    @property
    def mid_frame(self) -> bool:
        """Whether a head has arrived and the rest of its body has not."""
        return any(not head.tried for head in self._heads)

    @property
    def good_until(self) -> int:
        """While a frame is being handed over: the position of its end."""
        return self._counted

    @property
    def between_frames(self) -> bool:
        """False while the last good frame's tail marker is still to come."""
        return self._counted <= self._base + len(self._buffer)

    def scan(self, chunk: bytes) -> Iterator[Decoded]:
        """The frames that `chunk` completes. The caller may change the keys between two."""
        for offset in range(0, len(chunk), _SLICE_BYTES):
            piece = chunk[offset : offset + _SLICE_BYTES]
            self._buffer += piece
            self._stats.wire_bytes_received += len(piece)
            yield from self._advance()
            self._trim()

    def finish(self) -> Iterator[Decoded]:
        """The input has ended: decode a frame that lacks only its last bytes, and count up."""
        end = self._base + len(self._buffer)
        yield from self._settle_heads(end)
        self._skip_to(end)

    def _advance(self) -> Iterator[Decoded]:
        end = self._base + len(self._buffer)
        while self._cursor < end:
            if self._cursor == self._counted and (decoded := self._take_whole_frame(end)):
                yield decoded
                continue

            head = min((h for h in self._heads if not h.tried), key=_stop_of, default=None)
            head_due = head.stop if head else end + 1
            last = self._last
            tail_due = last.stop + MARKER_BYTES if last and last.tail_errors is None else end + 1
            limit = min(head_due, tail_due, end)

            if found := find_marker(self._buffer, self._cursor - self._base, limit - self._base):
                position, marker = found[0] + self._base, found[1]
                self._cursor = position + 1
                if last and position == last.stop:
                    continue  # its tail, however it reads: that is checked when due
                if marker.is_tail:
                    yield from self._on_tail(marker.shape, position)
                else:
                    self._on_head(marker.shape, position)
                self._markers.append(position)
                continue

            self._cursor = max(self._cursor, limit - MARKER_BYTES + 1)
            if last and limit == tail_due:
                self._check_tail(last)
            elif head and limit == head_due:
                head.tried = True
                body = self._slice(head.start, head.stop)
                if decoded := self.bodies.decode(head.shape, body, limit):
                    yield from self._deliver(decoded, head.shape, head.start, head.stop)
            else:
                return

    def _take_whole_frame(self, end: int) -> Decoded | None:
        """A short cut for the usual case: a whole frame is next, with both markers in place."""
        start = self._cursor + MARKER_BYTES
        if self._heads or self._last or start > end:
            return None
        head = bytes(self._slice(self._cursor, start))
        marker = parse_marker(head)
        if marker is None or marker.is_tail:
            return None
        shape = marker.shape
        stop = start + shape.code.block_bytes
        if stop + MARKER_BYTES > end:
            return None
        tail = self._slice(stop, stop + MARKER_BYTES)
        tail_errors = bit_distance(tail, shape.tail)
        if tail_errors and not _is_tail_of(shape, tail):
            return None
        decoded = self.bodies.decode(shape, self._slice(start, stop), None)
        if decoded:
            self._stats.marker_errors += bit_distance(head, shape.head) + tail_errors
            self.tally.good_frame(decoded)
            self.tally.sample(decoded, stop - start)
            self._close_frame(stop)
        return decoded

    def _on_head(self, shape: Shape, position: int) -> None:
        self._drop_crowded_heads()
        start = position + MARKER_BYTES
        self._heads.append(_Head(shape, start, start + shape.code.block_bytes))

    def _on_tail(self, shape: Shape, stop: int) -> Iterator[Decoded]:
        self._drop_crowded_heads()
        size = shape.code.block_bytes
        start = stop - size
        slack = _slack(shape)

        last = self._last if self._last and self._last.shape.tail == shape.tail else None
        if last and abs(stop - last.stop) <= slack:
            self._close_slipped_frame(last, stop)
            return

        heads = [
            head
            for head in self._heads
            if head.shape.tail == shape.tail and abs(head.start - start) <= slack
        ]
        head = min(heads, key=lambda head: abs(head.start - start), default=None)
        if head and head.start == start:  # tried already, when its body was complete
            self._give_up(head)
            self.tally.frames_garbled += 1
            return

        if head:
            body = self._slice(head.start, stop)
            if decoded := self.bodies.decode_slipped(shape, body, stop):
                yield from self._deliver(decoded, shape, head.start, stop)
                return

        missing = max(0, self._floor - start)
        if missing <= slack and not self._crowded(start):
            body = self._slice(start + missing, stop).rjust(size)
            if decoded := self.bodies.decode(shape, body, stop):
                if last and not head and _is_other_half(decoded, start, last):
                    self._close_slipped_frame(last, stop)
                    return
                if missing or head:
                    decoded = _as_slip(decoded)
                yield from self._deliver(decoded, shape, head.start if head else start, stop)
                return

        if head:
            self._give_up(head)
        elif not missing and all(h.stop < start + slack for h in self._heads):
            self._stats.frames_failed += 1  # no head stands for this frame

    def _deliver(self, decoded: Decoded, shape: Shape, start: int, stop: int) -> Iterator[Decoded]:
        opening = start - MARKER_BYTES
        head_in_place = False
        if opening >= self._floor:
            errors = bit_distance(self._slice(opening, start), shape.head)
            self._stats.marker_errors += errors
            head_in_place = errors <= _IN_PLACE_ERRORS
        # A head about where this frame's should be is this frame's, even if it was misread.
        reach = 0 if head_in_place else _slack(shape)
        self._heads = [head for head in self._heads if abs(head.start - start) > reach]
        yield from self._settle_heads(opening)
        self._skip_to(opening)

        self.tally.good_frame(decoded)
        self._last = _Delivered(shape, stop, decoded, head_in_place)
        self._floor, self._counted = stop, stop + MARKER_BYTES
        yield decoded

    def _settle_heads(self, before: int) -> Iterator[Decoded]:
        """Frames that began before this position will get no more bytes."""
        for head in [head for head in self._heads if head.start < before + MARKER_BYTES]:
            self._heads.remove(head)
            if head.start >= self._floor and 0 < head.stop - before <= _slack(head.shape):
                body = self._slice(head.start, before).ljust(head.stop - head.start)
                if decoded := self.bodies.decode(head.shape, body, before):
                    self._skip_to(head.start - MARKER_BYTES)
                    self._floor = self._counted = before
                    self.tally.good_frame(decoded := _as_slip(decoded))
                    yield decoded
                    continue
            self._stats.frames_failed += 1

    def _check_tail(self, last: _Delivered) -> None:
        tail = self._slice(last.stop, last.stop + MARKER_BYTES)
        last.tail_errors = bit_distance(tail, last.shape.tail)
        self._stats.marker_errors += last.tail_errors
        if _is_tail_of(last.shape, tail):
            if last.head_in_place:
                self.tally.sample(last.decoded, last.shape.code.block_bytes)
            self._close_frame(last.stop)

    def _close_slipped_frame(self, last: _Delivered, stop: int) -> None:
        self.tally.was_slip(last.decoded, last.tail_errors or 0)
        self._close_frame(stop)

    def _close_frame(self, stop: int) -> None:
        """A good frame's tail is here, so the markers up to it have no more to say."""
        self._heads.clear()
        self._markers.clear()
        self._last = None
        self._cursor = self._floor = self._counted = stop + MARKER_BYTES

    def _drop_crowded_heads(self) -> None:
        while self._heads and self._crowded(self._heads[0].start):
            self._give_up(self._heads[0])

    def _crowded(self, start: int) -> bool:
        return len(self._markers) == _CROWD and self._markers[0] >= start

    def _give_up(self, head: _Head) -> None:
        self._heads.remove(head)
        self._stats.frames_failed += 1

    def _trim(self) -> None:
        keep = min(self._floor, self._cursor)
        if self._heads:  # a frame that lost its end reaches over the next one's head
            keep = min(keep, self._heads[0].start)
        keep = max(keep, self._cursor - _LOOK_BACK_BYTES)
        if keep > self._floor:
            self._floor = keep
            self._skip_to(keep)
        del self._buffer[: keep - self._base]
        self._base = keep

    def _skip_to(self, position: int) -> None:
        if position > self._counted:
            self._stats.bytes_skipped += position - self._counted
            self._counted = position

    def _slice(self, start: int, stop: int) -> bytearray:
        return self._buffer[start - self._base : stop - self._base]


def _stop_of(head: _Head) -> int:
    return head.stop


def _slack(shape: Shape) -> int:
    """How many bytes a frame may lose or gain and still be worth a try."""
    return min(_SLIP_ROWS * shape.code.row_bytes, shape.code.block_bytes // 2)


def _is_tail_of(shape: Shape, marker: bytearray) -> bool:
    """Markers are much alike, so one that reads as another is not taken for a damaged tail."""
    read = parse_marker(bytes(marker))
    if read and not (read.is_tail and read.shape.tail == shape.tail):
        return False
    return bit_distance(marker, shape.tail) <= _IN_PLACE_ERRORS


def _is_other_half(decoded: Decoded, start: int, last: _Delivered) -> bool:
    """A tiny frame is so redundant that both halves decode if noise is wedged between them."""
    adjacent = start == last.stop + 2 * MARKER_BYTES
    repaired = Repair.BURST in (decoded.repair, last.decoded.repair)
    return (
        last.shape.code.data_rows <= _TINY_ROWS
        and decoded.payload == last.decoded.payload
        and decoded.bits_corrected > 0
        and (repaired or not adjacent)
    )


def _as_slip(decoded: Decoded) -> Decoded:
    """The bits that stood in for lost bytes were never flipped on the line."""
    return decoded._replace(bits_corrected=0, repair=Repair.SLIP)
