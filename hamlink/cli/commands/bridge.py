"""hamlink bridge"""

import re
from collections.abc import Sequence
from dataclasses import replace

import click

from ...bridge.bridge import Bridge
from ...bridge.messages import MAX_NAME_BYTES, MAX_NAMES
from ...bridge.routes import Route
from ...config import LinkConfig
from ...endpoints.base import Endpoint
from ..addresses import ENDPOINT_HELP, parse_endpoint, parse_plain_endpoint
from ..options import (
    LINK,
    baud_option,
    config_options,
    positive_seconds,
    seconds_option,
    waits_for_ever,
)
from ..output import json_option
from ..running import run, serve
from ..status import Status
from ..tracing import trace_option


def _split_name(text: str) -> tuple[str, str]:
    name, equals, rest = text.partition("=")
    if not equals or re.search(r"[/:?\\]", name):
        return "", text
    if not re.fullmatch(rf"[a-z0-9_.-]{{1,{MAX_NAME_BYTES}}}", name := name.strip().lower()):
        raise ValueError(f"a name is up to {MAX_NAME_BYTES} of a-z, 0-9 and _.-, not {name!r}")
    return name, rest.strip()


def _route(text: str) -> Route:
    name, address = _split_name(text)
    return Route(name, parse_plain_endpoint(address))


def _max_lag(text: str) -> tuple[str, float]:
    name, seconds = _split_name(text)
    return name, positive_seconds(seconds)


@click.command(epilog=ENDPOINT_HELP)
@click.option(
    "--plain",
    "routes",
    type=_route,
    metavar="[NAME=]ENDPOINT",
    required=True,
    multiple=True,
    help="Where the unmodified program is. Give several, with the same names at both bridges.",
)
@click.option(
    "--link",
    type=parse_endpoint,
    metavar="ENDPOINT",
    required=True,
    help="The noisy line to the other bridge.",
)
@baud_option
@click.option(
    "--channels/--no-channels",
    default=None,
    help="Carry every connection on one lasting link, if the far bridge offers that too. "
    "On by default, except with --link - and no names.",
)
@seconds_option(
    "--linger",
    1.0,
    "When a plain serial port, pty or terminal has taken all that the far side sent, how long it "
    "may be silent before the connection ends.",
)
@seconds_option("--idle-timeout", None, "Reset a connection that carries no data for this long.")
@click.option(
    "--max-lag",
    type=_max_lag,
    metavar="[NAME=]SECONDS",
    multiple=True,
    help="For live data: drop and count what has waited this long for the line. Without a name "
    "it is for the only --plain, or for those that are ports.",
)
@json_option
@seconds_option("--interval", 1.0, "The time between status reports.")
@trace_option
@config_options(*LINK)
def bridge(
    routes: Sequence[Route],
    link: Endpoint,
    channels: bool | None,
    linger: float,
    idle_timeout: float | None,
    max_lag: Sequence[tuple[str, float]],
    as_json: bool,
    interval: float,
    config: LinkConfig,
) -> None:
    """Carry any program's connections over a noisy line.

    Run one bridge at each end. Up to 256 connections share the line at once, and a name pairs a
    --plain here with one there. A connection that fails is reset, and the bridge carries on.

    \b
    Example, to reach a web server and SSH across a radio modem:
      hamlink bridge --link /dev/ttyUSB0 --plain web=tcp://:80 --plain ssh=tcp://:22
      hamlink bridge --link /dev/ttyUSB0 --plain web=listen://:8080 --plain ssh=listen://:2222
    """
    if channels is None:  # with one connection on standard streams, scripts wait for its end
        channels = config.reliable and (not link.is_single or any(route.name for route in routes))
    _check(routes, link, channels, config)
    lags = _lags(routes, dict(max_lag))
    routes = [
        replace(route, linger=linger, idle_timeout=idle_timeout, max_lag=lags.get(route.name))
        for route in routes
    ]
    plain = routes[0].endpoint
    if skips_gaps := plain.is_lasting and not config.reliable:  # a port cannot be reset
        config = replace(config, on_loss="skip")
    status = Status(as_json, interval, plain.writes_stdout or link.writes_stdout, skips_gaps)
    worker = Bridge(
        routes, link, config, status, channels=channels, waits_for_ever=waits_for_ever()
    )

    async def main() -> None:
        async with status:
            await worker.run()

    # A signal cuts the one connection short, so there it is a failure.
    (run if worker.runs_once else serve)(main())


def _check(routes: Sequence[Route], link: Endpoint, channels: bool, config: LinkConfig) -> None:
    names = [route.name for route in routes]
    if link.name in (route.endpoint.name for route in routes) and not link.name.endswith(":0"):
        raise click.UsageError(f"--plain and --link cannot both be {link.name}")
    if channels and not config.reliable:
        raise click.UsageError("--channels needs a reliable link; leave out --fec-only")
    if len(routes) > 1:
        if not channels:
            raise click.UsageError("several --plain need channels, and those a reliable link")
        if len(set(names)) < len(names) or len(names) > MAX_NAMES:
            raise click.UsageError(
                f"give each --plain, up to {MAX_NAMES}, a name of its own, as in web=listen://:80"
            )
        if any(route.endpoint.is_single for route in routes):
            raise click.UsageError("standard streams must be the only --plain")
    if not config.reliable and link.is_lasting and routes[0].endpoint.can_reset:
        raise click.UsageError(
            "without a handshake, TCP connections on one serial line could not be kept apart; "
            "with --fec-only, make --plain a pty or a serial port"
        )


def _lags(routes: Sequence[Route], given: dict[str, float]) -> dict[str, float]:
    """Dropping bytes would ruin a TCP stream, so among several that takes a name."""
    lags = {}
    if (seconds := given.pop("", None)) is not None:
        lags = {r.name: seconds for r in routes if r.endpoint.is_lasting or len(routes) == 1}
        if not lags:
            raise click.UsageError("say which --plain has live data: --max-lag NAME=SECONDS")
    for name in given.keys() - {route.name for route in routes}:
        raise click.UsageError(f"--max-lag names {name}, and no --plain does")
    return lags | given
