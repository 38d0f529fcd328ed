"""The `hamlink` command. Data goes to stdout, and messages to stderr."""

import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from .running import Stopped, raise_stopped, stop_signals


def main(args: Sequence[str] | None = None) -> NoReturn:
    try:
        for number in stop_signals():
            signal.signal(number, raise_stopped)
        from .group import invoke  # slow to load, and Ctrl-C should work meanwhile

        sys.exit(invoke(list(sys.argv[1:] if args is None else args)))
    except Stopped as stop:
        sys.exit(128 + stop.signal_number)
