"""The side of a link that faces the line. It feeds the state machine bytes and the time."""

import asyncio
from collections.abc import Callable
from math import inf
from random import Random, SystemRandom
from typing import cast

from ..config import LinkConfig, config_or_default
from ..link import Link, new_link
from ..link.packets import Service
from .line import Line
from .stalls import CATCH_UP_SECONDS, STALL_SECONDS
from .transport import LinkTransport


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
    transport: LinkTransport
    _line: Line
    _link: Link

    def __init__(
        self,
        protocol: asyncio.BaseProtocol | None,
        config: LinkConfig,
        rng: Random | None = None,
        services: Service = Service.NONE,
    ) -> None:
        """Without a protocol, what arrives is held until the transport is started with one."""
        self._protocol = protocol
        self._config = config
        self._services = services
        # Not the global generator: a program that seeds it would restart with the same id.
        self._rng = rng or SystemRandom()
        self._now = -inf
        self._awake = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = inf

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.loop = asyncio.get_running_loop()
        self._line = Line(cast(asyncio.Transport, transport))
        self._link = new_link(self._config, self._rng, self._time(), self._services)
        self.transport = LinkTransport(self._link, transport, self._time, self._wake)
        if self._protocol is not None:
            self.transport.start(self._protocol)
        self._wake()

    def data_received(self, data: bytes) -> None:
        self._link.receive_data(data, self._time())
        # Delivering first lets a reader run before we send, so that its reply carries the ack.
        self.transport.deliver()
        self._wake()

    def eof_received(self) -> bool:
        self._line.at_eof = True
        self._link.receive_eof(self._time())
        self._wake()
        return self._line.transport.get_extra_info("sslcontext") is None  # TLS has no half-close

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.lost = True
        if not self._line.closed or (exc and not self.transport.aborted):
            self._link.line_lost(exc, self._time())
        self._wake()

    def pause_writing(self) -> None:
        self._link.pause_writing()

    def resume_writing(self) -> None:
        self._link.resume_writing()
        self._wake()

    def _time(self) -> float:
        if (time := self.loop.time()) > self._now:
            self._now = time
        return self._now

    def _wake(self) -> None:
        """Run once in the next turn of the loop, so that the writes of this turn share frames."""
        if not self._awake:
            self._awake = True
            self.loop.call_soon(self._on_wake)

    def _on_wake(self) -> None:
        self._awake = False
        self._run()

    def _on_timer(self, has_caught_up: bool = False) -> None:
        if self.loop.time() > self._timer_due + STALL_SECONDS and not has_caught_up:
            self._timer = self.loop.call_later(CATCH_UP_SECONDS, self._on_timer, True)
            return
        self._now = max(self._now, self._timer_due)  # a loop may fire a timer a little early
        now, due = self._time(), self._timer_due
        self._timer, self._timer_due = None, inf
        self._link.handle_timer(now, late_seconds=now - due)
        self._run()

    def _run(self) -> None:
        link, line, transport, now = self._link, self._line, self.transport, self._time()
        transport.deliver()
        if not (line.lost or line.closed):
            self._send(link.data_to_send(now))
            transport.writable()
            line.pause_reading(link.backlogged)

        if not transport.link_finished:
            self._arm(link.get_timer())
        elif line.lost:
            if self._timer:
                self._timer.cancel()
            transport.finish()
        else:
            self._arm(self._close_line(now))

    def _close_line(self, now: float) -> float:
        if self._link.relies_on_line:
            try:
                return self._line.close_when_delivered(self.transport.peer_ended, now)
            except OSError as exc:
                self._link.line_lost(exc, now)
        return self._line.close_soon(now)

    def _send(self, data: bytes) -> None:
        if not data:
            return
        try:
            if self._line.writable and not self._line.transport.is_closing():
                self._line.transport.write(data)
            elif self._link.relies_on_line:
                raise BrokenPipeError("it cannot be written to")
        except OSError as exc:  # an unplugged serial port raises where a socket would not
            self._link.line_lost(exc, self._time())

    def _arm(self, when: float) -> None:
        """A timer that is too early is left alone: it costs less to fire than to move."""
        when = max(when, self._now)  # or an overdue timer would be put off for ever by a busy line
        if when < self._timer_due:
            if self._timer:
                self._timer.cancel()
            self._timer_due = when
            self._timer = self.loop.call_at(when, self._on_timer)
