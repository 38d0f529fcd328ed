"""hamlink lossy"""

import asyncio
from collections.abc import Callable
from typing import Any

import click

from ...endpoints.base import Endpoint
from ...endpoints.serving import keep_connecting
from ...testing import (
    BitFlips,
    Bursts,
    Channel,
    DropBytes,
    GilbertElliott,
    Injected,
    InsertBytes,
    LoseChunks,
    Outage,
    UartNoise,
)
from ...testing.intake import read_bytes_for
from ...testing.lossy import Relay, total
from ...wording import describe
from ..addresses import ENDPOINT_HELP, parse_endpoint
from ..options import Command, as_usage_error, baud_option, seconds
from ..output import emit_json, json_option, say
from ..running import serve


def _each_way(
    flag: str,
    form: str,
    help: str,
    make: Callable[..., object],
    *types: Callable[[str], float],
    many: bool = True,
) -> Callable[[Command], Command]:
    """An option that takes VALUE for both ways, or FORWARD/BACK. A value looks like `form`."""
    least = form.split("[")[0].count(":") + 1

    def one(text: str) -> object:
        if not text.strip():
            return None
        parts = text.removesuffix(":").split(":")
        try:
            numbers = [kind(part) for kind, part in zip(types, parts, strict=False)]
        except ValueError:
            numbers = []
        if not least <= len(numbers) == len(parts):
            raise ValueError(f"{text!r} is not {form}")
        return make(*numbers)

    def both(text: str) -> tuple[object, object]:
        forward, slash, back = text.partition("/")
        return one(forward), one(back if slash else forward)

    return click.option(flag, type=both, metavar=form, multiple=many, help=help)


@click.command(epilog=ENDPOINT_HELP)
@click.argument("a", type=parse_endpoint)
@click.argument("b", type=parse_endpoint)
@_each_way("--ber", "RATE", "Flip each bit with this probability.", BitFlips, float)
@_each_way("--burst", "BITS:EVERY_BYTES", "One burst in each such stretch.", Bursts, int, int)
@_each_way(
    "--gilbert",
    "GOOD_BITS:BAD_BITS[:BAD_RATE[:GOOD_RATE]]",
    "Gilbert-Elliott bursts: the mean length of each spell, and its bit error rate (0.5 and 0).",
    GilbertElliott,
    *[float] * 4,
)
@_each_way("--drop-bytes", "RATE", "Drop each byte with this probability.", DropBytes, float)
@_each_way("--insert-bytes", "RATE", "Insert a byte with this probability.", InsertBytes, float)
@_each_way(
    "--lose-chunks", "RATE[:BYTES]", "Lose whole chunks (of 64 bytes).", LoseChunks, float, int
)
@_each_way(
    "--uart-noise", "RATE", "Like --ber, and also hit start and stop bits.", UartNoise, float
)
@_each_way("--outage", "START[:STOP]", "Carry nothing in these seconds.", Outage, seconds, seconds)
@_each_way("--line-baud", "BAUD", "The line's rate, at ten bits a byte.", float, float, many=False)
@_each_way("--delay", "SECONDS", "The time that a byte is under way.", float, seconds, many=False)
@_each_way("--buffer", "BYTES", "Drop what overflows this, like a modem.", int, int, many=False)
@click.option("--half-duplex", is_flag=True, help="Make each end deaf while it sends.")
@click.option("--echo", is_flag=True, help="Let each end hear itself.")
@click.option("--seed", default=0, help="The same seed gives each connection the same faults.")
@click.option("--once", is_flag=True, help="Exit when the first connection has ended.")
@baud_option
@json_option
def lossy(
    a: Endpoint,
    b: Endpoint,
    line_baud: tuple[float | None, float | None] | None,
    delay: tuple[float | None, float | None] | None,
    buffer: tuple[int | None, int | None] | None,
    half_duplex: bool,
    echo: bool,
    seed: int,
    once: bool,
    as_json: bool,
    **faults: tuple[tuple[Any, Any], ...],
) -> None:
    """Be a faulty line between endpoints A and B, and report what was injected.

    A value applies both ways. Write FORWARD/BACK to tell them apart, where forward is from A to B
    and an empty side has none. It runs until Ctrl-C or, with nothing to listen on, until an
    end closes.

    \b
    Examples:
      hamlink lossy listen://:9001 tcp://localhost:9000 --ber 1e-4
      hamlink lossy pty:/tmp/a pty:/tmp/b --burst 30:2000/ --line-baud 9600
    """
    if a.name == b.name and not a.name.endswith(":0"):
        raise click.UsageError(f"A and B cannot both be {a.name}")
    with as_usage_error(baud="--line-baud", buffer_bytes="--buffer"):
        forward, back = (
            Channel(
                # In a fixed order, since each fault's place in the list is part of its seed.
                *(pair[way] for name in sorted(faults) for pair in faults[name] if pair[way]),
                seed=seed,
                baud=line_baud[way] if line_baud else None,
                delay=(delay[way] if delay else None) or 0.0,
                buffer_bytes=buffer[way] if buffer else None,
            )
            for way in (0, 1)
        )
    if half_duplex and not (forward.baud and back.baud):
        raise click.UsageError("--half-duplex needs --line-baud, so that sending takes time")

    a.read_bytes, b.read_bytes = read_bytes_for(forward), read_bytes_for(back)
    stdout_is_data = a.writes_stdout or b.writes_stdout
    once = once or a.is_single or b.is_single or not (a.has_clients or b.has_clients)
    loopback = _Loopback(a, b, lambda: Relay(forward, back, half_duplex, echo))
    serve(loopback.main(once))
    if as_json:
        report = {name: injected.as_dict() for name, injected in loopback.injected.items()}
        emit_json(report, stdout_is_data)
    else:
        for name, injected in loopback.injected.items():
            counts = (f"{n:,} {key.replace('_', ' ')}" for key, n in injected.as_dict().items())
            say(f"{name}: {', '.join(counts)}")
    if stdout_is_data and loopback.failed:  # a standard stream cannot pass the reset on
        raise click.ClickException("an end failed in mid-stream, and may not have read everything")


class _Loopback:
    def __init__(self, a: Endpoint, b: Endpoint, new_relay: Callable[[], Relay]) -> None:
        self.injected = {"forward": Injected(), "back": Injected()}
        self.failed = False
        self._a, self._b = a, b
        self._new_relay = new_relay

    async def main(self, once: bool) -> None:
        async with self._a, self._b:
            say(f"relaying between {self._a.name} and {self._b.name}")
            try:
                if once:
                    await self._relay(asyncio.Event())
                else:
                    await keep_connecting(self._relay_or_complain, at_once=True)
            finally:
                for name, endpoint in ("forward", self._a), ("back", self._b):
                    injected = self.injected[name]
                    injected.count_dropped(endpoint.drop_unread(injected.bytes_in))

    async def _relay_or_complain(self, arrived: asyncio.Event) -> None:
        try:
            await self._relay(arrived)
        except OSError as error:
            say(describe(error))

    async def _relay(self, arrived: asyncio.Event) -> None:
        relay = self._new_relay()
        sides = [(self._a, relay.a), (self._b, relay.b)]
        try:
            for endpoint, side in sorted(sides, key=lambda pair: not pair[0].has_clients):
                await endpoint.attach(side)
                arrived.set()
            await relay.finished.wait()
            self.failed |= relay.failed
        finally:
            relay.abort()
            for name, path in ("forward", relay.forward), ("back", relay.back):
                self.injected[name] = total([self.injected[name], path.injected])
