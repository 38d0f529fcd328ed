"""hamlink receive"""

from contextlib import AsyncExitStack, ExitStack
from dataclasses import replace

import click

from ...aio.blocking import in_thread
from ...config import LinkConfig
from ...endpoints.base import Endpoint
from ...endpoints.linking import open_link, stats_of
from ...errors import DataLossError, LinkError
from ...transfer.files import writing
from ..addresses import ENDPOINT_HELP, not_an_endpoint, parse_endpoint
from ..options import LINK, baud_option, config_options, is_patient
from ..output import advice, json_option, say
from ..running import run
from ..transfer import STORED, receive_file


@click.command(epilog=ENDPOINT_HELP)
@click.argument("file", type=not_an_endpoint)
@click.argument("endpoint", type=parse_endpoint)
@baud_option
@json_option
@config_options(*LINK, "idle_timeout")
def receive(file: str, endpoint: Endpoint, as_json: bool, config: LinkConfig) -> None:
    """Receive a file from `hamlink send`.

    FILE is made or replaced only when all of it has arrived and its SHA-256 is right. It may be -
    for standard output. On a serial port or a pty this waits for the sender for ever, unless
    --connect-timeout is given.

    \b
    Example:
      hamlink receive firmware.bin /dev/ttyUSB0 --baud 57600
    """
    if not config.reliable:
        endpoint.use_one_way(sending=False)
    elif file == "-" and endpoint.writes_stdout:
        raise click.UsageError("standard output cannot be both the file and a two-way link")
    if config.reliable and config.idle_timeout:
        raise click.UsageError("--idle-timeout is for --fec-only; otherwise see --peer-timeout")
    if endpoint.is_lasting and is_patient():
        config = replace(config, connect_timeout=None)
    run(_receive(file, endpoint, config, as_json))


async def _receive(file: str, endpoint: Endpoint, config: LinkConfig, as_json: bool) -> None:
    with ExitStack() as output:
        target = output.enter_context(writing(file))
        async with endpoint, AsyncExitStack() as link:
            if endpoint.has_clients or endpoint.is_lasting:
                say(f"waiting on {endpoint.name}")
            reader, writer = await link.enter_async_context(open_link(endpoint, config))
            try:
                moved = await receive_file(reader, target)
            except DataLossError as error:
                raise DataLossError(f"{error}; {advice(stats_of(writer))}") from None
            await in_thread(output.close)  # a slow disk must not stop the link from answering
            if config.reliable:
                writer.write(STORED)
            try:
                await link.aclose()
            except LinkError as error:
                say(f"the file is whole, but the sender may not know: {error}")
    stdout_is_data = file == "-" or endpoint.writes_stdout
    moved.report("received", stats_of(writer), as_json, stdout_is_data)
