"""The list of commands, and how each way of failing becomes a line and an exit status."""

import os
import sys

import click

from ..wording import describe
from .commands.bridge import bridge
from .commands.decode import decode
from .commands.demo import demo
from .commands.encode import encode
from .commands.explain import explain
from .commands.lossy import lossy
from .commands.receive import receive
from .commands.send import send
from .commands.sweep import sweep
from .output import say, say_what_is_logged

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


def invoke(args: list[str]) -> int:
    say_what_is_logged()
    try:
        with cli.make_context("hamlink", args) as context:
            cli.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        say(" ".join(error.format_message().split()))
        return error.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python complains as it exits
        return _CLOSED_PIPE
    except OSError as error:
        say(describe(error))
        return 1
    return 0
