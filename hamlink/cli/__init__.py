"""The `hamlink` command. Data goes to stdout, and messages to stderr."""

import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from .bridge import bridge
from .decode import decode
from .demo import demo
from .encode import encode
from .explain import explain
from .lossy import lossy
from .output import describe, say
from .receive import receive
from .running import Stopped, raise_stopped
from .send import send
from .sweep import sweep

_CLOSED_PIPE = 141  # as a shell reports SIGPIPE


@click.group(
    commands=[bridge, decode, demo, encode, explain, lossy, receive, send, sweep],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="hamlink", prog_name="hamlink")
def cli() -> None:
    """Make a noisy byte link trustworthy.

    \b
    Example:
      hamlink demo
    """


def main(args: Sequence[str] | None = None) -> NoReturn:
    """Every way of ending comes through here, and none shows a traceback."""
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, raise_stopped)
    try:
        with cli.make_context("hamlink", list(sys.argv[1:] if args is None else args)) as context:
            cli.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        sys.exit(stop.exit_code)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        say(" ".join(error.format_message().split()))
        sys.exit(error.exit_code)
    except Stopped as stop:
        sys.exit(128 + stop.signal_number)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python complains as it exits
        sys.exit(_CLOSED_PIPE)
    except OSError as error:
        say(describe(error))
        sys.exit(1)
    sys.exit(0)
