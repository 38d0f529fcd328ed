"""What the two kinds of link share: frames in, frames out, events, and one timer.

After any call, a driver writes `data_to_send` to the line, takes each `next_event`, and sets its
timer to `get_timer`. When that fires it calls `handle_timer`, and does the same again.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from math import inf

from ..config import LinkConfig
from ..errors import HandshakeError, LinkError
from ..framing.body import Decoded
from ..framing.encoder import encode_frame
from ..framing.scanner import Scanner
from ..framing.shape import Shape
from ..stats import Stats
from .diagnosis import SAMPLE_BYTES, diagnose
from .events import DataReceived, Event, Failed, Finished, StreamEnded
from .pacing import Pacer
from .source import Source

_BATCH_BYTES = 1 << 16  # per call of data_to_send, so that the caller can apply back-pressure
_EFFORT = 15_000  # of decoding in one call, so that the caller's other work need not wait
CONTROL_DATA_BITS = 8  # short words cost a small frame a few bytes, and it must get through


class Phase(Enum):
    RUNNING = auto()
    DRAINING = auto()
    """No more frames will be made, but the last may still be on the line."""
    FINISHED = auto()


class Link(ABC):
    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        self._phase = Phase.RUNNING
        self._events: deque[Event] = deque()
        self._error: LinkError | None = None
        self._scanner = Scanner(config.repair)
        self._stats = self._scanner.tally.stats
        self._pacer = Pacer(config.line_baud)
        self._line_writable = True
        self._send_at: float | None = None  # left by `data_to_send`, to save `get_timer` the work
        self._deadline_at = -inf  # as of the last `get_timer`
        self._abort_frames = b""  # they go ahead of the pacer, and past a full line
        self._reader_closed = self._stream_ended = False
        self._delivered_bytes = self._unread_bytes = 0
        self._heard_at: float | None = None
        self._first_bytes = b""
        self._after_input: deque[Callable[[float], None]] = deque()  # the line's end, in its turn

    # The application's side

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def draw_from(self, source: Source) -> None:
        """In place of `write`. Call it again whenever the source has gained bytes."""

    @abstractmethod
    def write_eof(self) -> None:
        """The stream ends after all that was written, or is in the source now."""

    @property
    @abstractmethod
    def pending_bytes(self) -> int:
        """Bytes that were written and that this end still has to keep."""

    @property
    def in_flight_bytes(self) -> int:
        """Stream bytes that were sent and are not yet acknowledged. A one-way link has none."""
        return 0

    def consumed(self, count: int) -> None:
        """The application has taken this many of the bytes in `DataReceived` events."""
        self._unread_bytes -= count

    def close(self, now: float) -> None:
        """Give up what is unread, deliver what was written, and finish."""
        self.write_eof()
        self._reader_closed = True
        self._unread_bytes = 0

    def abort(self) -> None:
        """Finish at once. `data_to_send` has a last word for the peer."""
        if self._phase is Phase.RUNNING:
            self._abort_frames = self._make_abort_frames()
        self._stop()
        self._pacer.discard()

    @property
    def can_tell_peer(self) -> bool:
        """Whether the peer would hear of an abort now."""
        return True

    def stats(self, now: float) -> Stats:
        stats = self._scanner.tally.snapshot()
        stats.bytes_received = self._delivered_bytes
        if self._heard_at is not None:
            stats.seconds_since_frame = now - self._heard_at
        stats.frame_payload, shape = self._full_frame()
        if (pace := self._pacer.pace.bytes_per_second) < inf:
            stats.pace_bytes_per_second = pace
        stats.code = shape.code_name
        stats.burst_bits = 8 * shape.row_bytes
        return stats

    @property
    def is_sending(self) -> bool:
        """Whether bytes of our stream are waiting for the line, and not for the peer's reader."""
        return self.pending_bytes > 0 or bool(self._pacer.unsent)

    @property
    def is_receiving(self) -> bool:
        """Whether bytes of the peer's stream seem to be on their way."""
        return self._scanner.mid_frame

    def diagnosis(self) -> str | None:
        """If bytes have come but no peer has been found, the likely reason."""
        return None if self._peer_found else diagnose(self._stats, self._first_bytes)

    # The line's side

    def receive_data(self, chunk: bytes, now: float) -> None:
        if self._error:
            return
        if len(self._first_bytes) < SAMPLE_BYTES:
            self._first_bytes += chunk[: SAMPLE_BYTES - len(self._first_bytes)]
        self._scanner.feed(chunk)
        self._decode(now)

    def receive_eof(self, now: float) -> None:
        """Nothing more will arrive."""
        self._after_input.append(self._take_eof)
        self._decode(now)

    def line_lost(self, cause: BaseException | None, now: float) -> None:
        """Nothing more will arrive, and nothing more can be sent."""
        self._line_writable = False
        if self._phase is Phase.FINISHED:  # there will be no timer to catch up with
            self._take_line_loss(cause, now)
        else:
            self._after_input.append(partial(self._take_line_loss, cause))
            self._decode(now)

    def pause_writing(self) -> None:
        """The line's buffer is full."""
        self._line_writable = False

    def resume_writing(self) -> None:
        self._line_writable = True

    @property
    def backlogged(self) -> bool:
        """Whether the driver should stop reading from the line."""
        return self._scanner.behind

    @property
    def relies_on_line(self) -> bool:
        """Whether written bytes are lost, unnoticed, if the line drops what it was given."""
        return False

    def data_to_send(self, now: float) -> bytes:
        pacer, pieces, size = self._pacer, [self._abort_frames], len(self._abort_frames)
        self._abort_frames = b""
        while now >= (send_at := self._send_time(now)) and size < _BATCH_BYTES:
            if not pacer.unsent:
                pacer.unsent = self._next_frame(now)
            pieces.append(pacer.release(now))
            size += len(pieces[-1])
        self._send_at = send_at
        self._stats.wire_bytes_sent += size
        return b"".join(pieces)

    # The driver's side

    def next_event(self) -> Event | None:
        return self._events.popleft() if self._events else None

    def get_timer(self) -> float:
        """When to call `handle_timer`, unless something happens first. It may be in the past."""
        send_at, self._send_at = self._send_at, None
        if self._scanner.behind:
            return -inf
        if send_at is None or not self._line_writable:
            send_at = self._send_time(-inf)
        if self._phase is Phase.RUNNING:
            self._deadline_at = self._deadline()
            return min(send_at, self._deadline_at)
        if self._phase is Phase.FINISHED:
            return inf
        return send_at if self._pacer.unsent else self._pacer.idle_at

    def handle_timer(self, now: float, late_seconds: float = 0.0) -> None:
        """`late_seconds` is how long after its time the timer fired. An early call does no harm."""
        if late_seconds:
            self._pacer.on_timer(late_seconds)
        if self._scanner.behind:
            self._decode(now)
        if self._scanner.behind:  # what has arrived may yet move a deadline
            return
        if now >= self._deadline_at and self._phase is Phase.RUNNING and now >= self._deadline():
            self._on_deadline(now)
        if self._phase is Phase.DRAINING and not self._pacer.unsent and now >= self._pacer.idle_at:
            self._phase = Phase.FINISHED
            self._events.append(Finished())

    # What each kind supplies

    @property
    @abstractmethod
    def _peer_found(self) -> bool: ...

    @abstractmethod
    def _on_frame(self, frame: Decoded, now: float) -> None: ...

    @abstractmethod
    def _on_line_eof(self, now: float) -> None: ...

    @abstractmethod
    def _on_line_lost(self, cause: BaseException | None, now: float) -> None: ...

    @abstractmethod
    def _frame_time(self, now: float) -> float:
        """Return when there will be a frame to send: infinity if that takes some new event.

        If that is no later than `now`, `_next_frame` may follow at once.
        """

    @abstractmethod
    def _next_frame(self, now: float) -> bytes: ...

    @abstractmethod
    def _deadline(self) -> float: ...

    @abstractmethod
    def _on_deadline(self, now: float) -> None: ...

    @abstractmethod
    def _make_abort_frames(self) -> bytes: ...

    @abstractmethod
    def _full_frame(self) -> tuple[int, Shape]:
        """How many of the application's bytes fill a frame now, and that frame's shape."""

    # Services for both

    def _send_time(self, now: float) -> float:
        if not self._line_writable:
            return inf
        if self._pacer.unsent:
            return self._pacer.ready_at
        if self._phase is not Phase.RUNNING:
            return inf
        ready_at = self._pacer.ready_at
        time = self._frame_time(now if now > ready_at else ready_at)
        return time if time > ready_at else ready_at

    def _decode(self, now: float) -> None:
        self._take_frames(self._scanner.frames(_EFFORT), now)
        while self._after_input and not self._scanner.behind:
            self._after_input.popleft()(now)

    def _take_eof(self, now: float) -> None:
        self._take_frames(self._scanner.finish(), now)
        if not self._error:
            self._on_line_eof(now)

    def _take_line_loss(self, cause: BaseException | None, now: float) -> None:
        self._take_frames(self._scanner.finish(), now)
        if not self._error:
            self._on_line_lost(cause, now)
        if self._error and cause and not self._error.__cause__:
            self._error.__cause__ = cause
        self._pacer.discard()

    def _take_frames(self, frames: Iterator[Decoded], now: float) -> None:
        for frame in frames:
            if not self._error:
                self._on_frame(frame, now)

    def _deliver(self, data: bytes) -> None:
        self._delivered_bytes += len(data)
        if data and not self._reader_closed:
            self._unread_bytes += len(data)
            self._events.append(DataReceived(data))

    def _end_stream(self) -> None:
        if not self._stream_ended:
            self._stream_ended = True
            self._events.append(StreamEnded())

    def _stop(self) -> None:
        if self._phase is Phase.RUNNING:
            self._phase = Phase.DRAINING

    def _fail(self, error: LinkError) -> None:
        if not self._error:
            self._error = error
            self._events.append(Failed(error))
        self.abort()

    def _fail_without_peer(self, otherwise: LinkError) -> None:
        if cause := self.diagnosis():
            self._fail(HandshakeError(cause))
        elif self._stats.frames_echoed:
            self._fail(type(otherwise)(f"{otherwise} (only an echo of this end came back)"))
        else:
            self._fail(otherwise)

    def _frame(self, packet: bytes, shape: Shape, key: int = 0) -> bytes:
        self._stats.frames_sent += 1
        return encode_frame(packet, shape, key)
