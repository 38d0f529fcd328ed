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
    Fades,
    GilbertElliott,
    Injected,
    InsertBytes,
    LoseChunks,
    Outage,
    UartNoise,
)
from ...testing.intake import read_bytes_for
from ...testing.lossy import Relay, total
from ...testing.presets import PRESETS
from ...testing.settings import channel_from, settings_of_each_way
from ...wording import describe
from ..addresses import ENDPOINT_HELP, parse_endpoint
from ..options import Command, as_usage_error, baud_option, choice, seconds
from ..output import emit_json, json_option, say
from ..running import serve

# The flag for each of the line's settings. The faults that can be given many times are not here.
_FLAGS = {
    "baud": "--line-baud",
    "delay": "--delay",
    "buffer_bytes": "--buffer",
    "air_baud": "--air-baud",
    "packet_bytes": "--packet",
    "key_up_seconds": "--key-up",
    "loss_rate": "--lose-packets",
    "batch_seconds": "--usb-batch",
    "jitter_seconds": "--usb-jitter",
    "fades": "--fades",
}


def _each_way(
    flag: str,
    form: str,
    help: str,
    make: Callable[..., object],
    *types: Callable[[str], float],
) -> Callable[[Command], Command]:
    """An option that takes VALUE for both ways, or FORWARD/BACK. A value looks like `form`.

    A flag in `_FLAGS` reaches the command as `line_` and its setting. Any other may be repeated.
    """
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

    setting = [f"line_{name}" for name in _FLAGS if _FLAGS[name] == flag]
    return click.option(flag, *setting, type=both, metavar=form, multiple=not setting, help=help)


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
@_each_way(
    "--fades", "CLEAR:FADE", "Fade at random; the mean seconds of each.", Fades, seconds, seconds
)
@_each_way(
    "--line-baud",
    "BAUD",
    "The rate of the line or a modem's port, at ten bits a byte.",
    float,
    float,
)
@_each_way("--delay", "SECONDS", "The time that a byte is under way.", float, seconds)
@_each_way("--buffer", "BYTES", "Drop what overflows this, like a modem.", int, int)
@click.option(
    "--preset", type=choice(*PRESETS), help="Be this equipment. Other flags override its values."
)
@_each_way("--air-baud", "BAUD", "Be a modem that sends packets at this rate.", float, float)
@_each_way("--packet", "BYTES", "The most bytes in a modem's packet (64).", int, int)
@_each_way("--key-up", "SECONDS", "A modem's time on the air before each packet.", float, seconds)
@_each_way("--lose-packets", "RATE", "Lose a modem's packet with this probability.", float, float)
@_each_way("--usb-batch", "SECONDS", "Hand bytes over at this interval.", float, seconds)
@_each_way("--usb-jitter", "SECONDS", "Hand bytes over up to this much later.", float, seconds)
@click.option("--half-duplex", is_flag=True, help="Make each end deaf while it sends.")
@click.option("--full-duplex", is_flag=True, help="Override a preset that is half duplex.")
@click.option("--echo", is_flag=True, help="Let each end hear itself.")
@click.option("--seed", default=0, help="The same seed gives each connection the same faults.")
@click.option("--once", is_flag=True, help="Exit when the first connection has ended.")
@baud_option
@json_option
def lossy(
    a: Endpoint,
    b: Endpoint,
    preset: str | None,
    half_duplex: bool,
    full_duplex: bool,
    echo: bool,
    seed: int,
    once: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Be a faulty line between endpoints A and B, and report what was injected.

    A value applies both ways. Write FORWARD/BACK to tell them apart, where forward is from A to B
    and an empty side has none. It runs until Ctrl-C or, with nothing to listen on, until an
    end closes.

    \b
    Examples:
      hamlink lossy listen://:9001 tcp://localhost:9000 --ber 1e-4
      hamlink lossy pty:/tmp/a pty:/tmp/b --burst 30:2000/ --line-baud 9600
      hamlink lossy pty:/tmp/a pty:/tmp/b --preset lora --lose-packets 0.2
    """
    if a.name == b.name and not a.name.endswith(":0"):
        raise click.UsageError(f"A and B cannot both be {a.name}")
    if half_duplex and full_duplex:
        raise click.UsageError("--half-duplex and --full-duplex cannot both be given")
    if preset and not full_duplex:
        modem = PRESETS[preset].modem
        half_duplex |= bool(modem and modem.half_duplex)
    forward, back = _channels(preset, half_duplex, seed, flags)
    if preset or forward.modem or back.modem:
        say(_advice(forward, back, half_duplex))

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


def _channels(
    preset: str | None, half_duplex: bool, seed: int, flags: dict[str, Any]
) -> tuple[Channel, Channel]:
    """Return the forward channel and the back one. Each value in `flags` has a part for each."""
    faults = dict(flags)
    given = {name: pair for name in _FLAGS if (pair := faults.pop(f"line_{name}"))}
    settings = settings_of_each_way(preset, given | {"half_duplex": (half_duplex, half_duplex)})
    with as_usage_error(**_FLAGS):
        forward, back = (
            channel_from(
                # In a fixed order, since each fault's place in the list is part of its seed.
                [pair[way] for name in sorted(faults) for pair in faults[name] if pair[way]],
                settings[way],
                seed,
            )
            for way in (0, 1)
        )
    for name in "packet_bytes", "key_up_seconds", "loss_rate":
        if name in given and not (forward.modem or back.modem):
            raise click.UsageError(f"{_FLAGS[name]} needs a modem: add --air-baud or --preset")
    if half_duplex and not (forward.baud and back.baud):
        raise click.UsageError("--half-duplex needs --line-baud, so that sending takes time")
    return forward, back


def _advice(forward: Channel, back: Channel, half_duplex: bool) -> str:
    """Return the flags that tell hamlink's ends what a user of this equipment would know."""
    at_a, at_b = (
        f"--baud {round(channel.baud)}{' --half-duplex' if half_duplex else ''}"
        if channel.baud
        else "any --baud"
        for channel in (forward, back)
    )
    flags = f"{at_a} at both ends" if at_a == at_b else f"{at_a} at A, and {at_b} at B"
    return f"use {flags}; over TCP, write --line-baud for --baud"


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
