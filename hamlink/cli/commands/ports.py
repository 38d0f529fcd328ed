"""hamlink ports"""

from dataclasses import asdict, astuple

import click
from rich import box
from rich.table import Table

from ...endpoints.inventory import find_ports
from ..output import emit_json, json_option, say, show

_HEADINGS = "port", "stable name", "USB id", "serial number", "description"


@click.command()
@json_option
def ports(as_json: bool) -> None:
    """List this machine's serial ports.

    A stable name still fits when the device is plugged in again, so give that to a bridge.

    \b
    Example:
      hamlink ports
    """
    found = find_ports()
    if as_json:
        emit_json([asdict(port) for port in found])
    elif not found:
        say("no serial port was found")
    else:
        table = Table(box=box.SIMPLE_HEAD)
        for heading in _HEADINGS:
            table.add_column(heading, overflow="fold")
        for port in found:
            table.add_row(*astuple(port))
        show(table)
