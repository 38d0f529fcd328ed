"""Finds frames in a stream of bytes.

A head marker says at which byte its body will be complete. A tail marker looks back at once. The
search for markers never stops for either, so a cut frame or a false length holds nothing up, and
no timeout is needed.

Positions count from the start of the stream, and everything happens in the order of the position
that decides it. That is why the way the input is chunked makes no difference.

Weak markers turn up by chance, in noise and in other frames' bodies. One that leads nowhere costs a
try and no more: it is not counted as a failed frame, and crowds out no frame of another format.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from operator import attrgetter

from .body import BodyDecoder, Decoded, Repair
from .shape import MAX_BODY_BYTES, MAX_ROW_BYTES, Shape, bit_distance
from .short import has_short_marker
from .tally import Tally
from .wire import LONGEST_MARKER, Found, Wire

_SLICE_BYTES = 1 << 16  # a large chunk is taken in slices, which bounds the buffer
_SEARCH_BYTES = 4096  # searched for markers in one step
_SLIP_ROWS = 2  # markers this far out of place still belong to one frame
_LOOK_BACK_BYTES = MAX_BODY_BYTES + _SLIP_ROWS * MAX_ROW_BYTES + 2 * LONGEST_MARKER
_TINY_ROWS = 4  # with so few data rows, repair can rebuild a frame from either half

# A stretch with this many markers of one format is no body in that format. So each byte is decoded
# a bounded number of times, even in a stream of nothing but markers that claim huge frames.
_CROWD = 4


@dataclass(slots=True)
class _Head:
    """A head marker whose frame has not been decoded."""

    shape: Shape
    start: int
    stop: int
    due: float
    """When to try the body; if that fails, when to measure the noise by the tail."""
    certain: bool
    """It is no accident, so its frame counts as failed unless it is decoded."""
    tried: bool = False

    @property
    def opening(self) -> int:
        return self.start - self.shape.MARKER_BYTES


@dataclass(slots=True)
class _Delivered:
    """The last good frame, until its tail is seen."""

    decoded: Decoded
    stop: int
    head_in_place: bool
    tail_errors: int | None = None

    @property
    def shape(self) -> Shape:
        return self.decoded.shape


class Scanner:
    def __init__(self, repair: bool) -> None:
        self.tally = Tally()
        self.bodies = BodyDecoder(repair)
        self.behind = False
        """`frames` has stopped at its limit, and there may be more."""
        self._stats = self.tally.stats
        self._wire = Wire()
        self._cursor = 0  # all that is decided by the bytes before here has been done
        self._floor = 0  # bytes before here are in good frames, and are not read again
        self._counted = 0  # bytes before here are in good frames or counted as skipped
        self._heads: list[_Head] = []
        self._markers: dict[bytes, deque[int]] = defaultdict(lambda: deque(maxlen=_CROWD))
        self._last: _Delivered | None = None

    @property
    def mid_frame(self) -> bool:
        """Whether a head has arrived and the rest of its body has not."""
        return bool(self._heads) and not all(head.tried for head in self._heads)

    @property
    def good_until(self) -> int:
        """While a frame is being handed over: the position of its end."""
        return self._counted

    @property
    def has_skipped(self) -> bool:
        """Whether any bytes so far are in no good frame."""
        return self._wire.end > self._counted or self._stats.bytes_skipped > 0

    @property
    def between_frames(self) -> bool:
        """False while the last good frame's tail marker is still to come."""
        return self._counted <= self._wire.end

    def scan(self, chunk: bytes) -> Iterator[Decoded]:
        """The frames that `chunk` completes."""
        for offset in range(0, len(chunk), _SLICE_BYTES):
            self.feed(chunk[offset : offset + _SLICE_BYTES])
            yield from self.frames()

    def feed(self, chunk: bytes) -> None:
        self._wire.append(chunk)
        self._stats.wire_bytes_received += len(chunk)

    def frames(self, effort: float = inf) -> Iterator[Decoded]:
        """Those that are complete, until `effort` is spent. The keys may change between two."""
        wire, bodies = self._wire, self.bodies
        effort += wire.effort + bodies.effort
        while self._cursor < wire.end and wire.effort + bodies.effort < effort:
            if self._cursor == self._counted and (decoded := self._take_whole_frame()):
                yield decoded
            else:
                yield from self._step()
        self.behind = self._cursor < wire.end
        self._trim()

    def charge(self, effort: int) -> None:
        """Count the caller's own work on a frame towards the limit of `frames`."""
        self.bodies.effort += effort

    def finish(self) -> Iterator[Decoded]:
        """The input has ended: decode a frame that lacks only its last bytes, and count up."""
        yield from self._settle_heads(self._wire.end)
        self._skip_to(self._wire.end)

    def _step(self) -> Iterator[Decoded]:
        """Do the next thing that the bytes decide: take a marker, check a tail, or try a body."""
        head, last = min(self._heads, key=attrgetter("due"), default=None), self._last
        head_due = head.due if head else inf
        tail_due = last.stop + last.shape.MARKER_BYTES if last and last.tail_errors is None else inf
        limit = int(min(head_due, tail_due, self._wire.end, self._cursor + _SEARCH_BYTES))

        if found := self._wire.next_marker(limit):
            self._cursor = found.stop - 1  # something else may be due at its last byte
            # A good frame's tail is due later, however it reads. A bare frame has no second chance.
            if not (last and found.start == last.stop and found.marker.shape.tail):
                yield from self._on_marker(found)
        elif last and limit == tail_due:
            self._check_tail(last)
        elif head and limit == head_due:
            yield from self._on_head_due(head)
        else:
            self._cursor = limit

    def _take_whole_frame(self) -> Decoded | None:
        """A short cut for the usual case: a whole frame is next, with both markers in place."""
        wire, opening = self._wire, self._cursor
        if self._heads or self._last or not (marker := wire.marker_at(opening)) or marker.is_tail:
            return None
        shape = marker.shape
        if opening + shape.wire_bytes > wire.end:
            return None
        frame = wire.slice(opening, opening + shape.wire_bytes)
        start, marker_errors = shape.MARKER_BYTES, 0
        stop = start + shape.body_bytes
        if not (frame.startswith(shape.head) and frame.endswith(shape.tail)):
            if shape.tail and not _is_tail_of(shape, frame[stop:]):
                return None
            marker_errors = bit_distance(frame[:start] + frame[stop:], shape.head + shape.tail)
        if decoded := self.bodies.decode(shape, frame[start:stop], None):
            self._stats.marker_errors += marker_errors
            self.tally.good_frame(decoded)
            self.tally.sample(decoded)
            self._close_frame(opening + shape.wire_bytes)
        return decoded

    def _on_marker(self, found: Found) -> Iterator[Decoded]:
        position, start, (shape, is_tail) = found
        exact = self._wire.slice(position, start) == (shape.tail if is_tail else shape.head)
        if shape.WEAK_MARKERS and self.mid_frame and not exact:
            return  # senders keep exact ones out of bodies, so a clean line risks no false frame
        follows_frame = position == self._counted
        for head in list(self._heads):
            if self._crowded(head.shape, head.start):
                self._give_up(head)
            elif head.stop == position and not (head.shape.tail or is_tail):
                self._on_corrupted(head)  # this head stands in for the tail that it does not have
                follows_frame = True
        if is_tail:
            yield from self._on_tail(shape, position)
        else:
            stop, certain = start + shape.body_bytes, follows_frame or not shape.WEAK_MARKERS
            self._heads.append(_Head(shape, start, stop, stop, certain))
        self._markers[shape.SYNC].append(position)

    def _on_head_due(self, head: _Head) -> Iterator[Decoded]:
        shape, known = head.shape, head.shape.tail[:-1]  # with its last byte, the head is given up
        if head.tried:
            head.due = inf
            errors = bit_distance(self._wire.slice(head.stop, head.stop + len(known)), known)
            if errors <= shape.IN_PLACE_ERRORS and head.certain:
                self.tally.sample_marker(errors, len(known))
            return
        head.tried, head.due = True, head.stop + len(known)
        if decoded := self.bodies.decode(shape, self._wire.slice(head.start, head.stop), head.stop):
            yield from self._deliver(decoded, head.start, head.stop)

    def _on_tail(self, shape: Shape, stop: int) -> Iterator[Decoded]:
        size = shape.body_bytes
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
            self._on_corrupted(head)
            return

        if head:
            head.certain = True
            body = self._wire.slice(head.start, stop)
            if decoded := self.bodies.decode_slipped(shape, body, stop):
                yield from self._deliver(decoded, head.start, stop)
                return

        missing = max(0, self._floor - start)
        if missing <= slack and not self._crowded(shape, start):
            body = self._wire.slice(start + missing, stop).rjust(size)
            if decoded := self.bodies.decode(shape, body, stop):
                if last and not head and _is_other_half(decoded, start, last):
                    self._close_slipped_frame(last, stop)
                    return
                if missing or head:
                    decoded = _as_slip(decoded)
                yield from self._deliver(decoded, head.start if head else start, stop)
                return

        if head:
            self._give_up(head)
        elif not (missing or shape.WEAK_MARKERS) and all(
            head.stop < start + slack for head in self._heads if head.certain
        ):
            self.tally.failed_frame(shape)  # no head stands for this frame

    def _deliver(self, decoded: Decoded, start: int, stop: int) -> Iterator[Decoded]:
        shape = decoded.shape
        opening = start - shape.MARKER_BYTES
        head_in_place = False
        if opening >= self._floor:
            errors = bit_distance(self._wire.slice(opening, start), shape.head)
            self._stats.marker_errors += errors
            head_in_place = errors <= shape.IN_PLACE_ERRORS
        # A head about where this frame's should be is this frame's, even if it was misread.
        reach = 0 if head_in_place else _slack(shape)
        self._heads = [head for head in self._heads if abs(head.start - start) > reach]
        yield from self._settle_heads(opening)
        self._skip_to(opening)
        # Heads in a damaged body may be real: it was cut short, and decoded without its end.
        if decoded.repair is Repair.NONE and not decoded.bits_corrected:
            self._heads = [head for head in self._heads if head.certain]

        self.tally.good_frame(decoded)
        if shape.tail:
            self._last = _Delivered(decoded, stop, head_in_place)
            self._floor, self._counted = stop, stop + shape.MARKER_BYTES
        else:
            self._close_frame(stop)
        yield decoded

    def _settle_heads(self, before: int) -> Iterator[Decoded]:
        """Frames that began before this position will get no more bytes."""
        for head in [head for head in self._heads if head.opening < before]:
            self._heads.remove(head)
            if head.start >= self._floor and 0 < head.stop - before <= _slack(head.shape):
                body = self._wire.slice(head.start, before).ljust(head.stop - head.start)
                if decoded := self.bodies.decode(head.shape, body, before):
                    self._skip_to(head.opening)
                    self._floor = self._counted = before
                    self.tally.good_frame(decoded := _as_slip(decoded))
                    yield decoded
                    continue
            if head.certain:
                self.tally.failed_frame(head.shape)

    def _check_tail(self, last: _Delivered) -> None:
        end = last.stop + last.shape.MARKER_BYTES
        tail = self._wire.slice(last.stop, end)
        last.tail_errors = bit_distance(tail, last.shape.tail)
        self._stats.marker_errors += last.tail_errors
        if _is_tail_of(last.shape, tail):
            if last.head_in_place:
                self.tally.sample(last.decoded)
            self._close_frame(end)

    def _close_slipped_frame(self, last: _Delivered, stop: int) -> None:
        self.tally.was_slip(last.decoded, last.tail_errors or 0)
        self._close_frame(stop + last.shape.MARKER_BYTES)

    def _close_frame(self, end: int) -> None:
        """A good frame's tail ends here, so the markers up to it have no more to say."""
        self._heads.clear()
        self._markers.clear()
        self._last = None
        self._cursor = self._floor = self._counted = end
        self._wire.skip_to(end)

    def _crowded(self, shape: Shape, start: int) -> bool:
        markers = self._markers[shape.SYNC]
        return len(markers) == _CROWD and markers[0] >= start

    def _on_corrupted(self, head: _Head) -> None:
        """Its body has failed, and ends where it should."""
        head.certain = True
        self._give_up(head)
        self.tally.frames_corrupted += 1

    def _give_up(self, head: _Head) -> None:
        self._heads.remove(head)
        if head.certain:
            self.tally.failed_frame(head.shape)

    def _trim(self) -> None:
        keep = min(self._floor, self._wire.needed_from)
        if self._heads:  # a frame that lost its end reaches over the next one's head
            keep = min(keep, self._heads[0].start)
        keep = max(keep, self._cursor - _LOOK_BACK_BYTES)
        if keep > self._floor:
            self._floor = keep
            self._skip_to(keep)
        self._wire.forget_before(keep)

    def _skip_to(self, position: int) -> None:
        if position > self._counted:
            self._stats.bytes_skipped += position - self._counted
            self._counted = position


def _slack(shape: Shape) -> int:
    """How many bytes a frame may lose or gain and still be worth a try."""
    return min(_SLIP_ROWS * shape.row_bytes, shape.body_bytes // 2)


def _is_tail_of(shape: Shape, marker: bytearray) -> bool:
    """Markers are much alike, so one that reads as another is not taken for a damaged tail."""
    if marker == shape.tail:
        return True
    read = shape.parse(bytes(marker))
    if read and not (read.is_tail and read.shape.tail == shape.tail):
        return False
    if has_short_marker(bytes(marker[1:])):  # it was cut, and the next frame has begun
        return False
    return bit_distance(marker, shape.tail) <= shape.IN_PLACE_ERRORS


def _is_other_half(decoded: Decoded, start: int, last: _Delivered) -> bool:
    """A tiny frame is so redundant that both halves decode if noise is wedged between them."""
    adjacent = start == last.stop + 2 * last.shape.MARKER_BYTES
    repaired = Repair.BURST in (decoded.repair, last.decoded.repair)
    return (
        last.shape.data_bytes <= _TINY_ROWS * last.shape.row_bytes
        and decoded.payload == last.decoded.payload
        and decoded.bits_corrected > 0
        and (repaired or not adjacent)
    )


def _as_slip(decoded: Decoded) -> Decoded:
    """The bits that stood in for lost bytes were never flipped on the line."""
    return decoded._replace(bits_corrected=0, repair=Repair.SLIP)
