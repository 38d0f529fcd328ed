"""The side of a link that faces the application."""

import asyncio
import logging
from asyncio import base_events, constants, sslproto, transports
from collections.abc import Callable
from typing import Any

from ..errors import LinkError, LinkResetError
from ..framing.encoder import as_bytes
from ..link import Link
from ..link.events import Connected, DataReceived, Failed, Finished, StreamEnded
from ..link.source import Source

logger = logging.getLogger("hamlink")

# The default water marks lie this far above the bytes in flight, so they limit the unsent bytes.
# The high mark is asyncio's. The low mark is close to it, so that a writer is resumed while the
# link still has most of a batch of frames to send.
_HIGH_UNSENT_BYTES, _LOW_UNSENT_BYTES = 64 * 1024, 56 * 1024

_SENDFILE_PROTOCOL = base_events._SendfileFallbackProtocol  # type: ignore[attr-defined]


class TakesBacklog:
    """Marks a protocol that wants a dead link's last bytes at once, even if it has paused."""


# asyncio's private base class keeps the water marks, and `loop.sendfile` insists on it.
class LinkTransport(transports._FlowControlMixin):
    """What a wrapped protocol gets in `connection_made`."""

    _start_tls_compatible = True
    _sendfile_compatible = constants._SendfileMode.FALLBACK  # through `write`, never the socket
    _loop: asyncio.AbstractEventLoop
    _protocol_paused: bool
    _set_write_buffer_limits: Callable[[int | None, int | None], None]

    def __init__(
        self,
        link: Link,
        line: asyncio.BaseTransport,
        time: Callable[[], float],
        wake: Callable[[], None],
    ) -> None:
        """`wake` asks the driver to attend to the link soon."""
        super().__init__(loop=asyncio.get_running_loop())
        self._link = link
        self._line = line
        self._time = time
        self._wake = wake
        self._protocol: Any = None
        self._reading = False
        self._eof_written = self._eof_delivered = False
        self._closed = False  # by the application
        self.aborted = False
        self._lost = False
        self._fault: BaseException | None = None

        # What the link's events have said so far
        self.error: LinkError | None = None
        """It is known before `connection_lost`, which waits for the line to close."""
        self.peer_ended = self.link_finished = False
        self.handshake: Connected | None = None
        self._rejected = False
        self._handshake_over = asyncio.Event()
        self._unread = bytearray()
        self._put_back_bytes = 0  # at its front; the link has had their room back already
        self._has_default_marks = True

    async def wait_connected(self) -> None:
        """Wait for the handshake, and raise its error if it fails. FEC-only links have none."""
        await self._handshake_over.wait()
        if not self.handshake:
            raise self.error or LinkResetError("the link was closed before its handshake")

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        if name == "hamlink_stats":
            return self._link.stats(self._time())
        if name == "hamlink_diagnosis":
            return self._link.diagnosis()
        return self._line.get_extra_info(name, default)

    @property
    def is_sending(self) -> bool:
        return self._link.is_sending

    @property
    def is_receiving(self) -> bool:
        return self._link.is_receiving

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol  # type: ignore[no-any-return]

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        if isinstance(self._protocol, _SENDFILE_PROTOCOL) and self._protocol_paused:
            # The pause was that of sendfile's stand-in, and the protocol knows nothing of it.
            self._protocol_paused = False
            self._loop.call_soon(self._maybe_pause_protocol)
        self._protocol = protocol

    def put_back(self, data: bytes) -> None:
        """Deliver these bytes again, to the next protocol."""
        self._unread[:0] = data
        self._put_back_bytes += len(data)

    def is_closing(self) -> bool:
        return self._closed or self.error is not None

    def is_reading(self) -> bool:
        return self._reading and not self.is_closing()

    def pause_reading(self) -> None:
        self._reading = False

    def resume_reading(self) -> None:
        self._reading = True
        self._wake()

    def write(self, data: bytes | bytearray | memoryview) -> None:
        data = as_bytes(data)
        if self._eof_written:
            raise RuntimeError("Cannot call write() after write_eof()")
        if not data:
            return
        if self.error:
            if not isinstance(self._protocol, TakesBacklog):
                self.close()  # the error must not wait for a paused reader any longer
        elif self._closed:
            logger.warning("%d bytes written after close() were not sent", len(data))
        else:
            self._link.write(data)
            self._take_events()  # a write may fail the link, and the next drain must know
            self._wake()
            self._maybe_pause_protocol()

    def draw_from(self, source: Source) -> None:
        """In place of `write`. Call it again whenever the source has gained bytes."""
        if not (self._eof_written or self.is_closing()):
            self._link.draw_from(source)
            self._take_events()
            self._wake()

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if not self.is_closing():
            self._eof_written = True
            self._link.write_eof()
            self._wake()

    def get_write_buffer_size(self) -> int:
        return 0 if self._lost else self._link.pending_bytes

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        """Fix the water marks, or restore the default marks if neither is given.

        The write buffer holds each byte until it is acknowledged, so fixed marks also limit how
        much is sent in a round trip. The default marks rise and fall with the bytes in flight,
        which the peer's receive window bounds.
        """
        if high is not None or low is not None:
            self._set_write_buffer_limits(high, low)
        self._has_default_marks = high is None and low is None
        self._maybe_pause_protocol()

    def get_write_buffer_limits(self) -> tuple[int, int]:
        """Return the low and the high mark that apply to `get_write_buffer_size()` now."""
        self._update_default_marks()
        return super().get_write_buffer_limits()

    def _maybe_pause_protocol(self) -> None:
        self._update_default_marks()
        super()._maybe_pause_protocol()  # type: ignore[misc]

    def _maybe_resume_protocol(self) -> None:
        self._update_default_marks()
        super()._maybe_resume_protocol()  # type: ignore[misc]

    def _update_default_marks(self) -> None:
        if self._has_default_marks:
            in_flight_bytes = self._link.in_flight_bytes
            self._set_write_buffer_limits(
                in_flight_bytes + _HIGH_UNSENT_BYTES, in_flight_bytes + _LOW_UNSENT_BYTES
            )

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._link.close(self._time())
            self._wake()

    def abort(self) -> None:
        self._abort(None)

    def reject(self) -> None:
        """Abort, but not before the handshake: until then the peer could not be told why."""
        self._take_events()
        if self._link.can_tell_peer or self.error:
            self.abort()
        else:
            self._closed = self._rejected = True

    def _force_close(self, exc: BaseException | None) -> None:
        """asyncio's TLS layer calls this by name."""
        if isinstance(exc, TimeoutError) and isinstance(self._protocol, sslproto.SSLProtocol):
            self._on_tls_shutdown_timeout(exc, was_delivered=False)
        else:
            self._abort(exc)

    def _on_tls_shutdown_timeout(self, exc: TimeoutError, was_delivered: bool) -> None:
        """asyncio starts this timer at `close`. The peer gets it in full once it has our bytes."""
        if self.is_closing():
            return
        if was_delivered:
            self._abort(exc)
            return
        seconds, delivered = self._protocol._ssl_shutdown_timeout, not self._link.pending_bytes
        self._loop.call_later(seconds, self._on_tls_shutdown_timeout, exc, delivered)

    def _abort(self, exc: BaseException | None) -> None:
        if not self._lost:
            self._closed = self.aborted = True
            self._fault = self._fault or exc
            self._link.abort()
            self._wake()

    # Called by the driver

    def start(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol, self._reading = protocol, True
        self._call(protocol.connection_made, self)
        self._wake()

    def deliver(self) -> None:
        """Pass on whatever the link has for the application."""
        self._take_events()
        while not self._closed and not self._eof_delivered and self._wants_data():
            if self._unread:
                self._call(self._deliver_data)
            elif self.peer_ended:
                self._eof_delivered = True
                if not self._call(self._protocol.eof_received):
                    self.close()
            else:
                break

    def writable(self) -> None:
        if self._protocol_paused:
            self._take_events()
            if not self.error and not self.aborted:
                self._maybe_resume_protocol()

    def finish(self) -> None:
        """The link and the line are both gone: say so, after the good bytes have been read."""
        self._handshake_over.set()
        if self._protocol is None:
            return
        held = self._unread or (self.peer_ended and not self._eof_delivered)
        # A writer that waits for room would wait for ever, so then the error goes first.
        if self._lost or (held and not self._closed and not self._protocol_paused):
            return
        self._lost = self._closed = True
        error = self._fault or self.error
        if error:
            logger.info("link failed: %s", error)
        self._protocol.connection_lost(error)

    def _take_events(self) -> None:
        while event := self._link.next_event():
            match event:
                case DataReceived():
                    self._unread += event.data
                case Connected():
                    self.handshake = event
                    self._handshake_over.set()
                case StreamEnded():
                    self.peer_ended = True
                case Failed():
                    self.error = event.error
                case Finished():
                    self.link_finished = True
        if self._rejected and not self.aborted and self._link.can_tell_peer:
            self.abort()

    def _wants_data(self) -> bool:
        return self._reading or bool(self.error and isinstance(self._protocol, TakesBacklog))

    def _deliver_data(self) -> None:
        protocol = self._protocol
        if not isinstance(protocol, asyncio.BufferedProtocol):
            protocol.data_received(self._take_unread(len(self._unread)))
            return
        with memoryview(protocol.get_buffer(len(self._unread))).cast("B") as buffer:
            count = min(len(buffer), len(self._unread))
            if not count:
                raise RuntimeError("get_buffer() returned an empty buffer")
            buffer[:count] = self._take_unread(count)
        protocol.buffer_updated(count)

    def _take_unread(self, count: int) -> bytes:
        data = bytes(self._unread[:count])
        del self._unread[:count]
        repeated = min(count, self._put_back_bytes)
        self._put_back_bytes -= repeated
        self._link.consumed(count - repeated)
        return data

    def _call(self, callback: Callable[..., object], *args: object) -> object:
        """A protocol that raises ends its link, as it would end a socket."""
        try:
            return callback(*args)
        except Exception as exc:
            self._loop.call_exception_handler(
                {
                    "message": "Fatal error in a protocol over hamlink",
                    "exception": exc,
                    "transport": self,
                    "protocol": self._protocol,
                }
            )
            self._fault = self._fault or exc
            self.reject()
            return None
