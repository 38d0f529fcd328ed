"""The list of commands, and how each way of failing becomes a line and an exit status."""

import errno
import os
import re
import sys
from collections import UserDict
from importlib import import_module
from typing import Any

import click

from ..wording import clipped, describe
from .output import say, say_what_is_logged
from .streams import mend_standard_streams

_NAMES = "bridge decode demo encode explain lossy ports receive send sweep"
_CLOSED_PIPE = 141  # as a shell reports SIGPIPE
_QUOTED_CHARACTERS = 120  # an argument that is longer is cut short in a message
_MESSAGE_CHARACTERS = 500


class _Commands(UserDict[str, Any]):
    """Imports a command when it is looked up, so that `send` does not load the simulator."""

    def __getitem__(self, name: str) -> Any:
        if self.data[name] is None:
            self.data[name] = getattr(import_module(f".commands.{name}", __package__), name)
        return self.data[name]


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """click would cut each summary to the rest of its line."""
        commands = sorted(self.commands.items())
        with formatter.section("Commands"):
            formatter.write_dl([(name, it.get_short_help_str(999)) for name, it in commands])


@click.group(
    cls=_Group,
    commands=_Commands(dict.fromkeys(_NAMES.split())),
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
    mend_standard_streams()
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
        say(" ".join(_shortened(error.format_message(), args).split()))
        return error.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python complains as it exits
        return _CLOSED_PIPE
    except OSError as error:
        is_closed = error.errno == errno.EBADF and not error.filename
        say(
            "standard input or output is closed" if is_closed else _shortened(describe(error), args)
        )
        return 1
    return 0


def _shortened(message: str, args: list[str]) -> str:
    """click, and the system, quote all of a bad argument."""
    for arg in args:
        if len(arg) > _QUOTED_CHARACTERS:
            for form in arg, repr(arg)[1:-1]:
                message = message.replace(form, clipped(form))
    message = re.sub(rf"\S{{{2 * _QUOTED_CHARACTERS},}}", lambda run: clipped(run[0]), message)
    return clipped(message, _MESSAGE_CHARACTERS)
