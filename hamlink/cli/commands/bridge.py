"""hamlink bridge"""

import asyncio
import itertools
import os
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from math import inf

import click

from ...aio.sockets import Streams
from ...bridge.pump import Ending, Pump
from ...config import LinkConfig
from ...endpoints.base import Endpoint
from ...endpoints.linking import connected, held, hinting
from ...endpoints.ports import Port
from ...endpoints.stdio import Stdio
from ...endpoints.tcp import Dial, Listen
from ...errors import LinkError
from ...wording import count_of, describe
from ..addresses import ENDPOINT_HELP, parse_endpoint
from ..options import LINK, Command, baud_option, config_options, patient, seconds_option
from ..output import json_option, say
from ..running import keep_connecting, run, serve
from ..status import Status

_RETRY_SECONDS = 0.5
_REPEAT_SECONDS = 10.0  # a failure that recurs by itself within this time is not said again


def _side(flag: str, help: str) -> Callable[[Command], Command]:
    return click.option(flag, type=parse_endpoint, metavar="ENDPOINT", required=True, help=help)


@click.command(epilog=ENDPOINT_HELP)
@_side("--plain", "Where the unmodified program is.")
@_side("--link", "The noisy line to the other bridge.")
@baud_option
@seconds_option(
    "--linger",
    1.0,
    "When a plain serial port, pty or terminal has taken all that the far side sent, how long it "
    "may be silent before the connection ends.",
)
@seconds_option("--idle-timeout", None, "Reset a connection that carries no data for this long.")
@json_option
@seconds_option("--interval", 1.0, "The time between status reports.")
@config_options(*LINK)
def bridge(
    plain: Endpoint,
    link: Endpoint,
    linger: float,
    idle_timeout: float | None,
    as_json: bool,
    interval: float,
    config: LinkConfig,
) -> None:
    """Protect any program's link: run one bridge at each end of the line.

    Each plain connection gets a link of its own. On a serial line they follow one another, and a
    second client waits. A failed link resets its connection, and the bridge carries on.

    \b
    Example, to reach a web server across a radio modem:
      hamlink bridge --link /dev/ttyUSB0 --plain tcp://localhost:80     # far
      hamlink bridge --link /dev/ttyUSB0 --plain listen://:8080         # near
    """
    if plain.name == link.name and not plain.name.endswith(":0"):
        raise click.UsageError(f"--plain and --link cannot both be {plain.name}")
    if not config.reliable and isinstance(link, Port) and isinstance(plain, Listen | Dial):
        raise click.UsageError(
            "without a handshake, TCP connections on one serial line could not be kept apart; "
            "with --fec-only, make --plain a pty or a serial port"
        )
    skips_gaps = isinstance(plain, Port) and not config.reliable  # a port cannot be reset
    if skips_gaps:
        config = replace(config, on_loss="skip")
    once = isinstance(plain, Stdio) or isinstance(link, Stdio)
    if isinstance(link, Port) and not isinstance(plain, Listen) and not once:
        config = patient(config)
    never_ends = isinstance(plain, Port) or (isinstance(plain, Stdio) and os.isatty(0))
    status = Status(as_json, interval, stdout_is_data=once, skips_gaps=skips_gaps)
    # A bridge that runs on keeps its port open, so bytes that are left in it are not lost.
    ending = Ending(
        linger if never_ends else None,
        # Without a handshake, the next stream on a serial line cannot be made to wait.
        flushes=once or config.reliable or not isinstance(link, Port),
        is_last=once,
    )
    worker = _Bridge(plain, link, config, ending, idle_timeout, status)
    if once:
        run(worker.run_once())  # a signal cuts the one connection short, so it is a failure
    else:
        serve(worker.run_for_ever())


@dataclass
class _Bridge:
    plain: Endpoint
    link: Endpoint
    config: LinkConfig
    ending: Ending
    idle_timeout: float | None
    status: Status

    def __post_init__(self) -> None:
        self._listening = isinstance(self.plain, Listen) or isinstance(self.link, Listen)
        self._numbers = itertools.count(1)
        self._complaint, self._complained_at = "", -inf

    async def run_once(self) -> None:
        async with self._opened():
            await self._connect(asyncio.Event())

    async def run_for_ever(self) -> None:
        async with self._opened():
            say(f"bridging plain {self.plain.name} and link {self.link.name}")
            await keep_connecting(self._connect_or_complain, at_once=self._listening)

    @asynccontextmanager
    async def _opened(self) -> AsyncIterator[None]:
        async with self.plain, self.link, self.status:
            try:
                yield
            finally:
                if count := self.plain.unsent_bytes:
                    say(f"{self.plain.name} did not take at least {count_of(count, 'byte')}")

    async def _connect_or_complain(self, arrived: asyncio.Event) -> None:
        try:
            await self._connect(arrived)
            if isinstance(self.link, Port):
                return  # the next handshake waits for somebody, so this cannot spin
        except OSError as error:
            cause = describe(error)
            if isinstance(error, LinkError):
                cause = f"link {self.link.name}: {cause}"
            elif error.errno:
                cause = f"plain {self.plain.name}: {cause}"
            self._complain(cause, unprompted=not (self._listening and arrived.is_set()))
        await asyncio.sleep(_RETRY_SECONDS)

    def _complain(self, cause: str, unprompted: bool) -> None:
        now = time.monotonic()
        repeated = cause == self._complaint and now - self._complained_at < _REPEAT_SECONDS
        if not (unprompted and repeated):
            say(cause)
        self._complaint, self._complained_at = cause, now
        self.status.failed(cause)

    async def _connect(self, arrived: asyncio.Event) -> None:
        """One connection, from beginning to end. `arrived` is set once its first side is there."""
        async with AsyncExitStack() as stack:

            async def open_side(endpoint: Endpoint) -> Streams:
                if isinstance(endpoint, Port) and endpoint.in_use:
                    say(f"a connection waits for its turn on {endpoint.name}")
                if endpoint is self.plain:
                    streams = await endpoint.plain_streams()
                else:
                    streams = await endpoint.link_streams(self.config)
                await stack.enter_async_context(held(streams[1]))
                arrived.set()
                return streams

            plain = await open_side(self.plain) if isinstance(self.plain, Listen) else None
            _, link_writer = link = await open_side(self.link)
            stack.enter_context(hinting(self.link, link_writer))
            await connected(link_writer)
            plain = plain or await open_side(self.plain)
            with self.status.showing(next(self._numbers), link_writer):
                await Pump(self.plain, plain, link, self.ending).run(self.idle_timeout)
                # The link first: if it cannot deliver, the plain side must still hear of it.
                link_writer.close()
                await link_writer.wait_closed()
