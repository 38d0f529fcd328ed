"""hamlink demo"""

import argparse
import asyncio
import hashlib
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path

import click
from click.core import ParameterSource
from rich import box
from rich.table import Table
from rich.text import Text

from ...aio import sockets
from ...config import MAX_EXPECTED_BER
from ...endpoints.linking import stats_of
from ...testing import BitFlips, Channel, lossy_tcp
from ..options import as_usage_error
from ..output import emit_json, json_option, show, stderr
from ..running import run
from ..tracing import shows_live_display, trace_option

_HARSH_RATE = 0.03
_HARSH_BYTES = 200_000  # a second or two
_MAX_BYTES = 32_000_000  # the demo compares whole copies in memory


@dataclass(frozen=True)
class _Outcome:
    wire_bytes: int
    flips_injected: int
    bits_corrected: int
    frames_resent: int
    bytes_damaged: int
    sha256_matches: bool


@click.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@click.option("--ber", default=1e-4, help="The line's bit error rate.")
@click.option("--seed", default=0, help="Picks which bits are flipped.")
@json_option
@trace_option
def demo(file: Path | None, ber: float, seed: int, as_json: bool) -> None:
    """Send a file over a noisy TCP loopback twice: bare, and through hamlink.

    FILE defaults to one of Python's own source files. Without --ber or --json, a second line
    follows, with 300 times the noise.

    \b
    Example:
      hamlink demo photo.jpg --ber 1e-3
    """
    if not 0 <= ber <= MAX_EXPECTED_BER:
        raise click.UsageError(
            f"--ber must be from 0 to {MAX_EXPECTED_BER}, the worst that hamlink can use"
        )
    file = file or Path(argparse.__file__)
    with file.open("rb") as source:
        data = source.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise click.ClickException(f"the demo takes up to {_MAX_BYTES:,} bytes; try hamlink send")

    _compare(file.name, data, ber, seed, as_json)
    given = click.get_current_context().get_parameter_source("ber")
    if given is ParameterSource.DEFAULT and not as_json:
        click.echo()
        name = file.name if len(data) <= _HARSH_BYTES else f"the start of {file.name}"
        _compare(name, data[:_HARSH_BYTES], _HARSH_RATE, seed, as_json)


def _compare(name: str, data: bytes, ber: float, seed: int, as_json: bool) -> None:
    with as_usage_error():
        channel = Channel(BitFlips(ber), seed=seed)
    with stderr.status("sending") if shows_live_display() else nullcontext():
        bare, protected = (run(_send(data, channel, protect)) for protect in (False, True))
    if as_json:
        emit_json({"bytes": len(data), "bare": asdict(bare), "hamlink": asdict(protected)})
    else:
        click.echo(f"{name}: {len(data):,} bytes over a line with a bit error rate of {ber:g}")
        show(_table(bare, protected))
        if protected.frames_resent:
            click.echo("Flips that were not corrected fell in frames that were sent again.")
    if not protected.sha256_matches:
        raise click.ClickException("the copy that came through hamlink differs")


async def _send(data: bytes, channel: Channel, protect: bool) -> _Outcome:
    network = sockets if protect else asyncio
    accepted: asyncio.Queue[sockets.Streams] = asyncio.Queue()
    server = await network.start_server(lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0)
    try:
        async with lossy_tcp("127.0.0.1", server.sockets[0].getsockname()[1], channel) as line:
            _, sender = await network.open_connection("127.0.0.1", line.port)
            sender.write(data)
            sender.write_eof()
            reader, receiver = await accepted.get()
            copy = await reader.read()
            for writer in sender, receiver:
                writer.close()
            await asyncio.gather(sender.wait_closed(), receiver.wait_closed())
    finally:
        server.close()

    corrected = resent = 0
    if protect:
        stats = stats_of(receiver)
        corrected = stats.bits_corrected + stats.marker_errors
        resent = stats_of(sender).frames_resent
    damaged = 0 if copy == data else sum(x != y for x, y in zip(data, copy, strict=False))
    matches = hashlib.sha256(copy).digest() == hashlib.sha256(data).digest()
    wire = line.forward
    return _Outcome(wire.bytes_in, wire.bits_flipped, corrected, resent, damaged, matches)


def _table(*outcomes: _Outcome) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("")
    for heading in "bare", "hamlink":
        table.add_column(heading, justify="right")
    for label, field in (
        ("bytes on the wire", "wire_bytes"),
        ("flips injected", "flips_injected"),
        ("bits corrected", "bits_corrected"),
        ("frames resent", "frames_resent"),
        ("bytes damaged in the copy", "bytes_damaged"),
    ):
        table.add_row(label, *(f"{getattr(outcome, field):,}" for outcome in outcomes))
    verdicts = {True: Text("yes", "bold green"), False: Text("NO", "bold red")}
    table.add_row("SHA-256 matches", *(verdicts[outcome.sha256_matches] for outcome in outcomes))
    return table
