"""What the two kinds of link share: frames in, frames out, and bytes for the reader."""

from abc import ABC, abstractmethod
from math import inf

from ..config import LinkConfig
from ..errors import HandshakeError, LinkError
from ..framing.body import Decoded
from ..framing.encoder import choose_shape, encode_frame
from ..framing.marker import Shape
from ..framing.scanner import Scanner
from ..stats import Stats
from .diagnosis import SAMPLE_BYTES, diagnose
from .pacing import Pacer

_BATCH_BYTES = 1 << 16  # per call of data_to_send, so that the caller can apply back-pressure
CONTROL_DATA_BITS = 8  # short words cost a small frame a few bytes, and it must get through


class Link(ABC):
    """After any call, the driver looks at `read`, `at_eof`, `error` and the two times."""

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        self.ready = False
        """The handshake, if this kind of link has one, is done."""
        self.at_eof = False
        """The peer's stream has arrived whole; `read` may still have its last bytes."""
        self.error: LinkError | None = None
        self.send_time = -inf
        """When to call `data_to_send` again, unless something happens first."""
        self.unread_bytes = 0
        self._unread: list[bytes] = []
        self._closing = False
        self._done = False  # no more frames will be made
        self._farewell = b""
        self._scanner = Scanner(config.repair)
        self._stats = self._scanner.tally.stats
        self._pacer = Pacer(config.line_baud)
        self._delivered_bytes = 0
        self._heard_at: float | None = None
        self._first_bytes = b""

    # The application's side

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def write_eof(self) -> None: ...

    @property
    @abstractmethod
    def pending_bytes(self) -> int:
        """Bytes that were written and that this end still has to keep."""

    def read(self) -> bytes:
        data = b"".join(self._unread)
        self._unread.clear()
        self.unread_bytes = 0
        return data

    def close(self, now: float) -> None:
        """Stop reading, deliver what was written, and finish."""
        self.write_eof()
        self._closing = True
        self.read()

    def abort(self) -> None:
        """Finish at once. `data_to_send` has a last word for the peer."""
        if not self._done:
            self._done = True
            self._farewell = self._make_farewell()
        self._pacer.discard()

    def stats(self, now: float) -> Stats:
        stats = self._scanner.tally.snapshot()
        stats.bytes_received = self._delivered_bytes
        if self._heard_at is not None:
            stats.seconds_since_frame = now - self._heard_at
        stats.frame_payload, shape = self._full_frame()
        stats.code = f"({shape.code.rows},{shape.code.data_rows})"
        stats.burst_bits = 8 * shape.code.row_bytes
        return stats

    def diagnosis(self) -> str | None:
        """If bytes have come but no peer has been found, the likely reason."""
        return None if self._peer_found else diagnose(self._stats, self._first_bytes)

    # The line's side

    def receive(self, chunk: bytes, now: float) -> None:
        if self.error:
            return
        if len(self._first_bytes) < SAMPLE_BYTES:
            self._first_bytes += chunk[: SAMPLE_BYTES - len(self._first_bytes)]
        for frame in self._scanner.scan(chunk):
            if not self.error:
                self._on_frame(frame, now)

    def receive_eof(self, now: float) -> None:
        """Nothing more will arrive."""
        self._drain_scanner(now)
        if not self.error:
            self._on_line_eof(now)

    def line_lost(self, cause: BaseException | None, now: float) -> None:
        """Nothing more will arrive, and nothing more can be sent."""
        self._drain_scanner(now)
        if not self.error:
            self._on_line_lost(cause, now)
        if self.error and cause and not self.error.__cause__:
            self.error.__cause__ = cause
        self._pacer.discard()

    @property
    def backlogged(self) -> bool:
        """Whether the driver should stop reading from the line."""
        return False

    @property
    def relies_on_line(self) -> bool:
        """Whether written bytes are lost, unnoticed, if the line drops what it was given."""
        return False

    def data_to_send(self, now: float) -> bytes:
        """What should go on the line now. This also sets `send_time`."""
        pacer, pieces, size = self._pacer, [self._farewell], len(self._farewell)
        self._farewell = b""
        while True:
            if pacer.unsent:
                due = pacer.ready_at
            elif self._done:
                due = pacer.idle_at
                break
            else:
                due = max(pacer.ready_at, self._frame_time())
            if now < due or size >= _BATCH_BYTES:
                break
            pacer.unsent = pacer.unsent or self._next_frame(now)
            pieces.append(pacer.release(now))
            size += len(pieces[-1])
        self.send_time = due
        self._stats.wire_bytes_sent += size
        return b"".join(pieces)

    def finished(self, now: float) -> bool:
        """Whether the link has ended, well or badly, and the line may be closed."""
        return self._done and not self._pacer.unsent and now >= self._pacer.idle_at

    def expiry_time(self) -> float:
        """When `expire` must be called, unless something happens first."""
        return inf if self._done else self._deadline()

    def expire(self, now: float) -> None:
        if now >= self.expiry_time():
            self._on_deadline(now)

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
    def _frame_time(self) -> float:
        """When there will be a frame to send: infinity if that takes some new event."""

    @abstractmethod
    def _next_frame(self, now: float) -> bytes: ...

    @abstractmethod
    def _deadline(self) -> float: ...

    @abstractmethod
    def _on_deadline(self, now: float) -> None: ...

    @abstractmethod
    def _make_farewell(self) -> bytes: ...

    @abstractmethod
    def _full_frame(self) -> tuple[int, Shape]:
        """How many of the application's bytes fill a frame now, and that frame's shape."""

    # Services for both

    def _deliver(self, data: bytes) -> None:
        self._delivered_bytes += len(data)
        if data and not self._closing:
            self._unread.append(data)
            self.unread_bytes += len(data)

    def _fail(self, error: LinkError) -> None:
        self.error = self.error or error
        self.abort()

    def _fail_without_peer(self, otherwise: LinkError) -> None:
        if cause := self.diagnosis():
            self._fail(HandshakeError(cause))
        elif self._stats.frames_echoed:
            self._fail(type(otherwise)(f"{otherwise} (only an echo of this end came back)"))
        else:
            self._fail(otherwise)

    def _frame(self, packet: bytes, shape: Shape | None = None, key: int = 0) -> bytes:
        """A frame for the packet. Without a shape, it gets the sturdy one for control packets."""
        self._stats.frames_sent += 1
        shape = shape or choose_shape(len(packet), CONTROL_DATA_BITS, self.config)
        return encode_frame(packet, shape, key)

    def _drain_scanner(self, now: float) -> None:
        for frame in self._scanner.finish():
            if not self.error:
                self._on_frame(frame, now)
