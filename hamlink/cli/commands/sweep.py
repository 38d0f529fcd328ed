"""hamlink sweep"""

import csv
import io
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, astuple, fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
from rich import box
from rich.progress import track
from rich.table import Table

from ...aio.blocking import write_all
from ...config import LinkConfig
from ...testing import BitFlips, Bursts, UartNoise
from ...testing.rivals import Noise
from ...testing.sweep import Point
from ...testing.sweep import sweep as measure
from ...transfer.outputs import writing
from ..options import as_usage_error, config_options
from ..output import emit_json, json_option, show, stderr
from ..tracing import shows_live_display, trace_option

_PLOT_FORMATS = "png", "svg", "pdf"


def _numbers(kind: type, low: float, high: float) -> Callable[[str], list[Any]]:
    def numbers(text: str) -> list[Any]:
        try:
            values = [kind(part) for part in text.replace(",", " ").split()]
        except ValueError:
            raise ValueError(f"{text!r} is not a list of numbers with commas between") from None
        if not all(low <= value <= high for value in values):
            raise ValueError(f"each must be from {low} to {high}")
        return sorted(set(values))

    return numbers


@click.command()
@click.option(
    "--ber",
    type=_numbers(float, 0, 0.5),
    help="Bit error rates. [default: 1e-5 to 5e-2, unless another noise is given]",
)
@click.option(
    "--burst-lengths",
    "burst",
    type=_numbers(int, 1, 1 << 20),
    help="The line's bursts, in bits. [default: 16 to 1024, unless another noise is given]",
)
@click.option("--burst-every", default=2000, metavar="BYTES", help="One burst in so many bytes.")
@click.option(
    "--uart-noise",
    type=_numbers(float, 0, 0.5),
    help="Rates of bit errors that also hit start and stop bits.",
)
@click.option(
    "--data-bits",
    type=_numbers(int, 1, 247),
    default="4,11,26,64",
    help="The fixed codes to try, by their data bits.",
)
@click.option(
    "--fixed-payload",
    type=click.IntRange(1, 16384),
    default=256,
    help="The data bytes in each frame of a fixed code; the other schemes go up to --max-payload.",
)
@click.option(
    "--bytes",
    "size",
    type=click.IntRange(1, 10**8),
    default=100_000,
    help="The size of each simulated transfer.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Picks the faults.")
@click.option("--csv", "csv_path", metavar="FILE", help="Write CSV; - is standard output.")
@click.option("--plot", "plot_path", metavar="FILE", help="Draw a .png, .svg or .pdf.")
@json_option
@trace_option
@config_options("burst_bits", "max_payload", "extended", "repair")
def sweep(
    ber: list[float] | None,
    burst: list[int] | None,
    burst_every: int,
    uart_noise: list[float] | None,
    data_bits: list[int],
    fixed_payload: int,
    size: int,
    seed: int,
    csv_path: str | None,
    plot_path: str | None,
    as_json: bool,
    config: LinkConfig,
) -> None:
    """Find the settings for a line, by running the real stack in the simulator.

    It compares fixed codes, the adaptive link, and an ideal protocol that has only a CRC and
    resends; under --ber also a one-way link told to expect them, the best Reed-Solomon
    code and the Shannon limit. Goodput is payload over forward wire bytes.

    \b
    Example:
      hamlink sweep --ber 1e-4,1e-3 --burst-lengths 50,200 --plot line.png
    """
    if not (ber or burst or uart_noise):
        ber = [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 2e-2, 3e-2, 5e-2]
        burst = [2**i for i in range(4, 11)]
    if burst and 8 * burst_every < max(burst):
        raise click.UsageError("--burst-every must be longer than the longest burst")
    if as_json and csv_path == "-":
        raise click.UsageError("--json and --csv - cannot share standard output")
    plot_format = _plot_format(plot_path) if plot_path else ""
    with as_usage_error():
        noises: list[Noise] = [BitFlips(rate) for rate in ber or []]
        noises += [Bursts(bits, burst_every) for bits in burst or []]
        noises += [UartNoise(rate) for rate in uart_noise or []]
    fixed = [replace(config, data_bits=bits, max_payload=fixed_payload) for bits in data_bits]

    with ExitStack() as files:  # opened first, so that a bad path does not waste the wait
        csv_file = files.enter_context(writing(csv_path)) if csv_path else None
        plot_file = files.enter_context(writing(plot_path)) if plot_path else None
        points = list(
            track(
                measure(noises, fixed, config, size, seed),
                "simulating",
                total=len(noises) * (len(fixed) + 2) + 3 * len(ber or []),
                console=stderr,
                transient=True,
                disable=not shows_live_display(),
            )
        )
        if csv_file is not None:
            write_all(csv_file, _csv(points))
        if plot_file is not None:
            from ..plot import draw

            write_all(plot_file, draw(points, burst_every, plot_format))
    if as_json:
        emit_json([asdict(point) for point in points])
    elif csv_path != "-":
        show(_table(points))


def _plot_format(path: str) -> str:
    suffix = Path(path).suffix[1:].lower()
    if suffix not in _PLOT_FORMATS:
        raise click.UsageError("--plot must name a .png, .svg or .pdf file")
    if not find_spec("matplotlib"):
        raise click.ClickException("--plot needs matplotlib, which the `plot` extra installs")
    return suffix


def _csv(points: list[Point]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Point))
    writer.writerows(map(astuple, points))
    return text.getvalue().encode()


def _line_name(point: Point) -> str:
    if point.uart_noise_rate is not None:
        return f"UART {point.uart_noise_rate:g}"
    return f"{point.burst_bits}-bit bursts" if point.burst_bits else f"BER {point.bit_error_rate:g}"


def _table(points: list[Point]) -> Table:
    table = Table("line", "scheme", box=box.SIMPLE_HEAD)
    for heading in "goodput", "formula", "frame loss", "formula":
        table.add_column(heading, justify="right")
    before = None
    for point in points:
        line = _line_name(point)
        if before not in (None, line):
            table.add_row()
        values = point.goodput, point.goodput_formula, point.frame_loss, point.frame_loss_formula
        figures = ("" if value is None else f"{value:.3f}" for value in values)
        table.add_row("" if line == before else line, point.scheme, *figures)
        before = line
    return table
