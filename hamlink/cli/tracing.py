"""The `--trace` flag, which writes the DEBUG log of `hamlink.link` to standard error."""

import functools
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from .options import Command
from .output import stderr

_logger = logging.getLogger("hamlink.link")


def trace_option(command: Command) -> Command:
    """Give a command the flag. The command itself gets no argument for it."""

    @functools.wraps(command)
    def wrapper(trace: bool, **arguments: Any) -> None:
        with _tracing() if trace else nullcontext():
            command(**arguments)

    help = "Write a line to standard error for each decision of a reliable link."
    return click.option("--trace", is_flag=True, help=help)(wrapper)


def shows_live_display() -> bool:
    """Return whether to draw a bar or a live table on standard error.

    A trace takes its place, since redrawing it under each line would slow the link being traced.
    """
    return stderr.is_terminal and not _logger.isEnabledFor(logging.DEBUG)


@contextmanager
def _tracing() -> Iterator[None]:
    handler, level = logging.StreamHandler(sys.stderr), _logger.level
    handler.setFormatter(logging.Formatter("trace: %(message)s"))
    _logger.addHandler(handler)
    _logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        _logger.setLevel(level)
        _logger.removeHandler(handler)
