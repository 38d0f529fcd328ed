"""hamlink send"""

import click

from ...config import LinkConfig
from ...endpoints.base import Endpoint
from ...endpoints.linking import error_of, open_link, stats_of, unless
from ...transfer.files import reading
from ..addresses import ENDPOINT_HELP, not_an_endpoint, parse_endpoint
from ..options import LINK, baud_option, config_options
from ..output import json_option
from ..running import run
from ..transfer import STORED, send_file


@click.command(epilog=ENDPOINT_HELP)
@click.argument("file", type=not_an_endpoint)
@click.argument("endpoint", type=parse_endpoint)
@baud_option
@json_option
@config_options(*LINK)
def send(file: str, endpoint: Endpoint, as_json: bool, config: LinkConfig) -> None:
    """Send a file to `hamlink receive`.

    FILE may be - for standard input. Success means that the receiver has checked and stored the
    file; with --fec-only, just that all of it has left.

    \b
    Example:
      hamlink send firmware.bin /dev/ttyUSB0 --baud 57600
    """
    if not config.reliable:
        endpoint.use_one_way(sending=True)
    elif file == "-" and endpoint.is_single:
        raise click.UsageError("standard input cannot be both the file and a two-way link")
    with reading(file) as source:
        run(_send(source, endpoint, config, as_json))


async def _send(source: int, endpoint: Endpoint, config: LinkConfig, as_json: bool) -> None:
    async with endpoint, open_link(endpoint, config) as (reader, writer):
        moved = await unless(send_file(source, writer), error_of(writer))
        if config.reliable and await reader.read(1) != STORED:
            raise OSError("the peer did not confirm the file; is it `hamlink receive`?")
    moved.report("sent", stats_of(writer), as_json, endpoint.writes_stdout)
