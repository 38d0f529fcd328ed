"""hamlink bridge"""

import asyncio
import itertools
from contextlib import AsyncExitStack
from dataclasses import replace

import click

from ..aio.sockets import Streams
from ..config import LinkConfig
from .endpoints import ENDPOINT_HELP, Endpoint, Listen, Port, Stdio, parse_endpoint
from .linking import connected, held, hinting
from .options import LINK, baud_option, config_options
from .output import describe, json_option, say
from .pump import pump
from .running import keep_connecting, run, serve
from .status import Status

_RETRY_SECONDS = 0.5


@click.command(epilog=ENDPOINT_HELP)
@click.option(
    "--plain",
    type=parse_endpoint,
    metavar="ENDPOINT",
    required=True,
    help="Where the unmodified program is.",
)
@click.option(
    "--link",
    type=parse_endpoint,
    metavar="ENDPOINT",
    required=True,
    help="The noisy line to the other bridge.",
)
@baud_option
@json_option
@click.option(
    "--interval",
    type=click.FloatRange(0.05, 86400),
    default=1.0,
    metavar="SECONDS",
    help="Time between status reports.",
)
@config_options(*LINK, "on_loss")
def bridge(
    plain: Endpoint, link: Endpoint, as_json: bool, interval: float, config: LinkConfig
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
    worker = _Bridge(plain, link, config, as_json, interval)
    # With standard streams there is one connection, and a signal cuts it short.
    (run if worker.once else serve)(worker.main())


class _Bridge:
    def __init__(
        self, plain: Endpoint, link: Endpoint, config: LinkConfig, as_json: bool, interval: float
    ) -> None:
        self.once = isinstance(plain, Stdio) or isinstance(link, Stdio)
        self._plain = plain
        self._link = link
        self._plain_first = isinstance(plain, Listen)
        if isinstance(link, Port) and not self._plain_first and not self.once:
            config = replace(config, connect_timeout=None)  # it is for the far end to begin
        self._config = config
        self._status = Status(as_json, interval, stdout_is_data=self.once)
        self._numbers = itertools.count(1)
        self._last_complaint = ""

    async def main(self) -> None:
        async with self._plain, self._link, self._status:
            if self.once:
                await self._connect(asyncio.Event())
                return
            say(f"bridging plain {self._plain.name} and link {self._link.name}")
            listening = isinstance(self._plain, Listen) or isinstance(self._link, Listen)
            await keep_connecting(self._connect_or_complain, at_once=listening)

    async def _connect_or_complain(self, arrived: asyncio.Event) -> None:
        try:
            await self._connect(arrived)
        except OSError as error:
            complaint = describe(error)
            if complaint != self._last_complaint:  # a missing port is tried twice a second
                say(complaint)
            self._status.failed(complaint)
            self._last_complaint = complaint
        # Only a handshake on a port waits for somebody. Anything else could go round in a spin.
        if not (arrived.is_set() and isinstance(self._link, Port) and self._config.reliable):
            await asyncio.sleep(_RETRY_SECONDS)

    async def _connect(self, arrived: asyncio.Event) -> None:
        """One connection, from beginning to end. `arrived` is set once its first side is there."""
        async with AsyncExitStack() as stack:

            async def open_side(endpoint: Endpoint) -> Streams:
                if isinstance(endpoint, Port) and endpoint.in_use:
                    say(f"a connection waits for its turn on {endpoint.name}")
                if endpoint is self._plain:
                    streams = await endpoint.plain_streams()
                else:
                    streams = await endpoint.link_streams(self._config)
                await stack.enter_async_context(held(streams[1]))
                arrived.set()
                return streams

            plain = await open_side(self._plain) if self._plain_first else None
            link = await open_side(self._link)
            stack.enter_context(hinting(self._link, link[1]))
            await connected(link[1])
            plain = plain or await open_side(self._plain)
            self._last_complaint = ""
            with self._status.showing(next(self._numbers), link[1]):
                await pump(plain, link)
                # The link first: if it cannot deliver, the plain side must still hear of it.
                link[1].close()
                await link[1].wait_closed()
