"""The flags that set a LinkConfig. Each is named after its field."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click
from click.core import ParameterSource

from ..checks import check_number
from ..config import LinkConfig
from ..errors import ConfigError

Command = Callable[..., None]
_DEFAULT = LinkConfig()
_UNITS = {
    name: scale
    for scale, names in [
        (1e-6, ["us", "µs"]),
        (1e-3, ["ms", "msec"]),
        (1, ["", "s", "sec", "secs", "second", "seconds"]),
        (60, ["m", "min", "mins", "minute", "minutes"]),
        (3600, ["h", "hour", "hours"]),
    ]
    for name in names
}


def seconds(text: str | float) -> float:
    """A time, in seconds unless it has a unit: 0.02, 20ms, 1.5 s, 2min."""
    number, unit = str(text).strip().lower(), ""
    if match := re.fullmatch(r"(.*[\d.])\s*([a-zµ]+)", number):
        number, unit = match.groups()
    try:
        return round(float(number) * _UNITS[unit], 12)
    except (ValueError, KeyError):
        raise ValueError(f"{text!r} is no time; write it as 2, 0.5s, 20ms or 5min") from None


def choice(*values: str) -> click.Choice[str]:
    return click.Choice(values, case_sensitive=False)


def _option(field: str, help: str, *flags: str, **settings: Any) -> Callable[[Command], Command]:
    flags = flags or ("--" + field.replace("_", "-"),)
    return click.option(*flags, field, default=getattr(_DEFAULT, field), help=help, **settings)


def _timeout(field: str, help: str) -> Callable[[Command], Command]:
    return _option(
        field, help, type=seconds, metavar="SECONDS", callback=lambda _c, _p, value: value or None
    )


_OPTIONS = {
    "data_bits": _option(
        "data_bits",
        "The most data bits in a Hamming word (not the port's); fewer is stronger. "
        "An adaptive link only starts here.",
    ),
    "burst_bits": _option(
        "burst_bits", "Every frame survives a burst this long; 0 promises nothing."
    ),
    "max_payload": _option("max_payload", "The most data bytes in a frame."),
    "expected_ber": _option(
        "expected_ber",
        "Code for this bit error rate, up to 0.05. An adaptive link only starts here.",
        type=float,
        metavar="RATE",
    ),
    "expected_loss": _option(
        "expected_loss",
        "FEC only: add parity frames for a line that loses this share of frames, up to 0.5.",
        type=float,
        metavar="SHARE",
    ),
    "short_frames": _option(
        "short_frames",
        "Give short messages short frames, which hamlink 1 cannot read. "
        "By default: if the peer offers them, or with --burst-bits 0.",
        "--short-frames/--no-short-frames",
    ),
    "parity": _option(
        "parity", "The Hamming code's parity (not the port's).", type=choice("even", "odd")
    ),
    "extended": _option("extended", "Add an overall parity bit.", "--extended/--no-extended"),
    "repair": _option("repair", "Repair lost bytes and long bursts.", "--repair/--no-repair"),
    "reliable": _option(
        "reliable",
        "Resend lost frames; or only correct, with no return path. Both ends must agree.",
        "--reliable/--fec-only",
    ),
    "adaptive": _option("adaptive", "Let the code follow the noise.", "--adaptive/--no-adaptive"),
    "window_bytes": _option("window_bytes", "The most received bytes to hold."),
    "line_baud": _option(
        "line_baud", "Send no faster than this. With --fec-only, a modem's air rate.", type=float
    ),
    "half_duplex": _option("half_duplex", "Take turns to send.", is_flag=True),
    "turnaround": _option(
        "turnaround", "Half duplex: wait before answering.", type=seconds, metavar="SECONDS"
    ),
    "connect_timeout": _timeout("connect_timeout", "Wait for a handshake; 0 is for ever."),
    "peer_timeout": _timeout("peer_timeout", "Wait for a silent peer; 0 is for ever."),
    "idle_timeout": _timeout("idle_timeout", "FEC only: give up on a stream this long silent."),
}
CODE = (
    "data_bits",
    "burst_bits",
    "max_payload",
    "expected_ber",
    "expected_loss",
    "short_frames",
    "parity",
    "extended",
)
LINK = tuple(name for name in _OPTIONS if name != "idle_timeout")


def config_options(*names: str) -> Callable[[Command], Command]:
    """Give a command these flags, and pass it their values as one argument, `config`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            with as_usage_error():
                config = LinkConfig(**{name: arguments.pop(name) for name in names})
            command(config=config, **arguments)

        decorated: Command = wrapper
        for name in reversed(names):
            decorated = _OPTIONS[name](decorated)
        return decorated

    return decorate


@contextmanager
def as_usage_error(**flags: str) -> Iterator[None]:
    """Report a bad setting by the name of its flag. `flags` has those that are named otherwise."""
    try:
        yield
    except ConfigError as error:
        name, _, rest = str(error).partition(" ")
        flag = flags.get(name, "--" + name.replace("_", "-"))
        raise click.UsageError(f"{flag} {rest}") from None


def waits_for_ever() -> bool:
    """An end that waits to be called has no connect timeout, unless the user gave one."""
    source = click.get_current_context().get_parameter_source("connect_timeout")
    return source is ParameterSource.DEFAULT


def positive_seconds(text: str) -> float:
    check_number("it", value := seconds(text), 0.01)
    return value


def seconds_option(flag: str, default: float | None, help: str) -> Callable[[Command], Command]:
    return click.option(flag, type=positive_seconds, default=default, metavar="SECONDS", help=help)


baud_option = click.option(
    "--baud",
    type=click.IntRange(min=2),
    default=115200,
    is_eager=True,
    expose_value=False,
    callback=lambda context, _p, value: context.meta.__setitem__("baud", value),
    help="For a serial device named without a URL.",
)
