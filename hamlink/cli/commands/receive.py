"""hamlink receive"""

import os
from contextlib import AsyncExitStack, closing
from dataclasses import replace

import click

from ...aio.sockets import Streams
from ...config import LinkConfig
from ...endpoints.base import Endpoint
from ...endpoints.linking import open_link, stats_of
from ...errors import DataLossError, LinkError, PeerRestartedError
from ...link.packets import Service
from ...stats import Stats
from ...transfer.destinations import Destination, open_destination
from ...transfer.outputs import is_stdout, is_stream
from ...transfer.receiver import Receiver
from ...transfer.tally import Tally
from ..addresses import ENDPOINT_HELP, not_an_endpoint, parse_endpoint
from ..options import LINK, baud_option, config_options, waits_for_ever
from ..output import advice, emit_json, json_option, say, summary
from ..progress import as_record, check_complete, headline, progress_bar
from ..running import run
from ..tracing import trace_option


@click.command(epilog=ENDPOINT_HELP)
@click.argument("target", type=not_an_endpoint)
@click.argument("endpoint", type=parse_endpoint)
@baud_option
@click.option(
    "--resume",
    is_flag=True,
    help="Keep what has arrived if the transfer is cut, and go on from there the next time.",
)
@click.option("--overwrite", is_flag=True, help="Let the sender replace files in a directory.")
@json_option
@trace_option
@config_options(*LINK, "idle_timeout")
def receive(
    target: str,
    endpoint: Endpoint,
    resume: bool,
    overwrite: bool,
    as_json: bool,
    config: LinkConfig,
) -> None:
    """Receive files from `hamlink send`.

    TARGET is a directory, the name for a single file, or - for standard output. A file takes its
    name only when all of it has arrived and its SHA-256 is right. On a serial port or a pty this
    waits for the sender for ever, unless --connect-timeout is given.

    \b
    Examples:
      hamlink receive firmware.bin /dev/ttyUSB0 --baud 57600
      hamlink receive inbox/ /dev/ttyUSB0 --resume
    """
    if not config.reliable:
        endpoint.use_one_way(sending=False)
    elif is_stdout(target) and endpoint.writes_stdout:
        raise click.UsageError("standard output cannot be both the file and a two-way link")
    if config.reliable and config.idle_timeout:
        raise click.UsageError("--idle-timeout is for --fec-only; otherwise see --peer-timeout")
    if resume and not config.reliable:
        raise click.UsageError("--resume needs a way back to the sender; leave out --fec-only")
    if resume and is_stream(target) and not os.path.isdir(target):
        raise click.UsageError(f"--resume needs a file or a directory, and {target} is neither")
    if endpoint.is_lasting and waits_for_ever():
        config = replace(config, connect_timeout=None)
    tally = Tally()
    with closing(open_destination(target, resume, overwrite)) as destination:
        when_stored, when_closed = run(_receive(destination, endpoint, config, resume, tally))
    if as_json:
        record = as_record(tally) | {"stats": when_closed.as_dict()}
        emit_json(record, is_stdout(target) or endpoint.writes_stdout)
    else:
        say(headline("received", tally))
        say(summary(when_stored))  # which is what the sender was told, and shows
    check_complete(tally)


async def _receive(
    destination: Destination, endpoint: Endpoint, config: LinkConfig, resume: bool, tally: Tally
) -> tuple[Stats, Stats]:
    """On a serial line, a sender that is run again finds the receiver still there."""
    async with endpoint:
        while True:
            if endpoint.has_clients or endpoint.is_lasting:
                say(f"waiting on {endpoint.name}")
            began = False
            try:
                async with AsyncExitStack() as stack:
                    link = await stack.enter_async_context(
                        open_link(endpoint, config, Service.FILES)
                    )
                    began = True
                    await _receive_once(destination, link, config, tally)
                    when_stored = stats_of(link[1])
                    try:
                        await stack.aclose()
                    except LinkError as error:
                        say(f"everything is stored, but the sender may not know: {error}")
                return when_stored, stats_of(link[1])
            except LinkError as error:
                is_coming_back = resume or isinstance(error, PeerRestartedError)
                if not (began and is_coming_back and endpoint.is_lasting and destination.can_retry):
                    raise
                say(str(error))


async def _receive_once(
    destination: Destination, link: Streams, config: LinkConfig, tally: Tally
) -> None:
    try:
        with progress_bar("receiving", tally, link[1]):
            await Receiver(destination, link, config.reliable, tally).receive()
    except DataLossError as error:
        raise DataLossError(f"{error}{advice(stats_of(link[1]))}") from None
