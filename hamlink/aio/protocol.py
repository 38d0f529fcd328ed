"""The side of a link that faces the line. It feeds the state machine bytes and the time."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from math import inf
from random import Random, SystemRandom
from typing import cast

from ..config import LinkConfig, config_or_default
from ..link import Link, new_link
from .transport import LinkTransport

_LINGER_SECONDS = 1.0
_FLUSH_CHECK_SECONDS = 0.05


def wrap(
    protocol_factory: Callable[[], asyncio.BaseProtocol], config: LinkConfig | None = None
) -> Callable[[], "LinkProtocol"]:
    """A protocol factory that runs each protocol from `protocol_factory` over a link.

    The inner protocol is connected at once, and what it writes waits for the handshake.
    """
    config = config_or_default(config)
    return lambda: LinkProtocol(protocol_factory(), config)


class LinkProtocol(asyncio.Protocol):
    """What `wrap` makes. Once connected, `transport` is the one that the inner protocol has."""

    loop: asyncio.AbstractEventLoop
    line: asyncio.Transport
    transport: LinkTransport
    _link: Link

    def __init__(
        self, protocol: asyncio.BaseProtocol | None, config: LinkConfig, rng: Random | None = None
    ) -> None:
        """Without a protocol, what arrives is held until the transport is started with one."""
        self._protocol = protocol
        self._config = config
        # Not the global generator: a program that seeds it would restart with the same id.
        self._rng = rng or SystemRandom()
        self._now = -inf
        self._awake = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = inf
        self._line_full = self._line_paused = False
        self._line_eof = self._line_closing = self._line_lost = False
        self._close_by = inf

    def now(self) -> float:
        if (time := self.loop.time()) > self._now:
            self._now = time
        return self._now

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.loop = asyncio.get_running_loop()
        self.line = cast(asyncio.Transport, transport)
        self._link = new_link(self._config, self._rng, self.now())
        self.transport = LinkTransport(self, self._link)
        if self._protocol is not None:
            self.transport.start(self._protocol)
        self.wake()

    def data_received(self, data: bytes) -> None:
        self._link.receive(data, self.now())
        # Delivering first lets a reader run before we send, so that its reply carries the ack.
        self.transport.deliver()
        self.wake()

    def eof_received(self) -> bool:
        self._line_eof = True
        self._link.receive_eof(self.now())
        self.wake()
        return self.line.get_extra_info("sslcontext") is None  # TLS has no half-close

    def connection_lost(self, exc: Exception | None) -> None:
        self._line_lost = True
        if not self._line_closing or (exc and not self.transport.aborted):
            self._link.line_lost(exc, self.now())
        self.wake()

    def pause_writing(self) -> None:
        self._line_full = True

    def resume_writing(self) -> None:
        self._line_full = False
        self.wake()

    def wake(self) -> None:
        """Run once in the next turn of the loop, so that the writes of this turn share frames."""
        if not self._awake:
            self._awake = True
            self.loop.call_soon(self._on_wake)

    def abort(self) -> None:
        self._link.abort()
        self._close_by = self.now()
        self.wake()

    def _on_wake(self) -> None:
        self._awake = False
        self._run()

    def _on_timer(self) -> None:
        self._now = max(self._now, self._timer_due)  # a loop may fire a timer a little early
        self._timer, self._timer_due = None, inf
        self._link.expire(self.now())
        self._run()

    def _run(self) -> None:
        link, now = self._link, self.now()
        self.transport.deliver()
        line_open = not (self._line_lost or self._line_closing)
        if line_open:
            if not self._line_full or link.finished(now):
                self._send(link.data_to_send(now))
            self.transport.writable()
            self._throttle(link.backlogged)

        if not link.finished(now):
            sending = line_open and not self._line_full
            self._arm(min(link.expiry_time(), link.send_time if sending else inf))
        elif not self._line_lost:
            self._arm(self._close_line(now))
        else:
            if self._timer:
                self._timer.cancel()
            self.transport.finish()

    def _send(self, data: bytes) -> None:
        if data and not self.line.is_closing():
            try:
                self.line.write(data)
            except OSError as exc:  # an unplugged serial port raises where a socket would not
                self._link.line_lost(exc, self.now())

    def _throttle(self, pause: bool) -> None:
        if pause != self._line_paused and not self.line.is_closing():
            self._line_paused = pause
            if pause:
                self.line.pause_reading()
            else:
                self.line.resume_reading()

    def _close_line(self, now: float) -> float:
        """Take the next step in closing the line, and say when to look again.

        We see the line's buffer empty before we close it, because some transports give up on
        theirs without a word. Only a clean FEC-only close has anything left to deliver.
        """
        line, link = self.line, self._link
        if self._line_closing or line.is_closing():
            return inf
        delivering = not (self._config.reliable or link.error or self.transport.aborted)
        if line.get_write_buffer_size():
            if not delivering:
                self._close_by = min(self._close_by, now + _LINGER_SECONDS)
            if now < self._close_by:
                return now + _FLUSH_CHECK_SECONDS
            self._line_closing = True
            line.abort()
            return inf

        # A socket that is closed while the peer may still speak answers with a reset, and drops
        # what the kernel has not yet sent. So we half-close it, and give the peer a moment.
        is_socket = line.get_extra_info("socket") is not None and line.can_write_eof()
        if delivering and is_socket and not (link.at_eof or self._line_eof):
            if self._close_by == inf:
                self._close_by = now + _LINGER_SECONDS
                with suppress(OSError):  # it will come again through connection_lost
                    line.write_eof()
            if now < self._close_by:
                return self._close_by
        self._line_closing = True
        line.close()
        return inf

    def _arm(self, when: float) -> None:
        """A timer that is too early is left alone: it costs less to fire than to move."""
        if when < self._timer_due:
            if self._timer:
                self._timer.cancel()
            self._timer_due = when = max(when, self._now)
            self._timer = self.loop.call_at(when, self._on_timer)
