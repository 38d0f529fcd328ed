"""Messages, tables and progress bars. Rich leaves out colour where there is no terminal."""

import json
import logging

import click
from rich.console import Console
from rich.filesize import decimal

from ..stats import Stats
from ..wording import count_of, printable

stderr = Console(stderr=True, highlight=False, markup=False, emoji=False)

json_option = click.option("--json", "as_json", is_flag=True, help="Report figures as JSON.")


def show(renderable: object) -> None:
    """Print a table on stdout. In a pipe or a file it is as wide as it needs to be."""
    console = Console(highlight=False, markup=False, emoji=False)
    if console.is_terminal:
        console.print(renderable)
        return
    console.width = 10_000
    with console.capture() as capture:
        console.print(renderable)
    click.echo("\n".join(line.rstrip() for line in capture.get().splitlines()))


def say(message: str) -> None:
    """A message may quote a name that the peer chose."""
    lines = (printable(line.encode(errors="replace")) for line in message.split("\n"))
    stderr.print("hamlink: " + "\n".join(lines), soft_wrap=True)


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def say_what_is_logged() -> None:
    """The packages that do a command's work never print."""
    for package in "endpoints", "bridge", "transfer":
        logger = logging.getLogger(f"hamlink.{package}")
        logger.setLevel(logging.INFO)
        logger.handlers, logger.propagate = [_Saying()], False


def emit_json(record: object, stdout_is_data: bool = False) -> None:
    click.echo(json.dumps(record), err=stdout_is_data)


def summary(stats: Stats) -> str:
    repaired = stats.bursts_repaired + stats.slips_repaired
    rebuilt = f"{stats.frames_rebuilt:,} rebuilt, " if stats.frames_rebuilt else ""
    return (
        f"{count_of(stats.bits_corrected, 'bit')} corrected; frames: {repaired:,} repaired, "
        f"{rebuilt}{stats.frames_lost:,} lost, {stats.frames_resent:,} resent"
    )


def per_second(bytes_per_second: float) -> str:
    count = round(bytes_per_second)
    return f"{count} B/s" if count < 1000 else f"{decimal(count)}/s"


def sender_figures(stats: Stats) -> dict[str, str]:
    """Return what this end's sender makes of the line, by name. Unknown figures are left out."""
    figures = {}
    if stats.line_bytes_per_second is not None:
        figures["line rate"] = per_second(stats.line_bytes_per_second)
    if stats.pace_bytes_per_second is not None:
        figures["pace"] = per_second(stats.pace_bytes_per_second)
    if stats.congestion_window_bytes is not None:
        figures["window"] = decimal(stats.congestion_window_bytes)
    if stats.loss_cause is not None:
        figures["loss"] = stats.loss_cause
    return figures


def sender_summary(stats: Stats) -> str:
    """Return the sender's figures as one line, which fits 80 columns."""
    return ", ".join(f"{name}: {value}" for name, value in sender_figures(stats).items())


def advice(stats: Stats) -> str:
    """What a one-way sender should be told about the line that these counters come from."""
    if not stats.bits_corrected and max(stats.frames_failed, stats.frames_lost) <= 1:
        return ""  # a stream that was only cut short looks like this
    return (
        f"; the line's bit error rate is about {stats.bit_error_rate:.2g} and it loses "
        f"{stats.frame_loss_rate:.2g} of the frames: see the sender's --expected-ber and "
        "--expected-loss"
    )
