"""hamlink send"""

from collections.abc import Sequence

import click

from ...config import LinkConfig
from ...endpoints.base import Endpoint
from ...endpoints.linking import agreed_services, open_link, stats_of
from ...link.packets import Service
from ...stats import Stats
from ...transfer.inputs import Input, list_inputs
from ...transfer.sender import Sender
from ...transfer.tally import Tally
from ...wording import count_of
from ..addresses import ENDPOINT_HELP, not_an_endpoint, parse_endpoint
from ..options import LINK, baud_option, config_options
from ..output import emit_json, json_option, say, sender_summary
from ..progress import as_record, check_complete, headline, progress_bar
from ..running import run
from ..tracing import trace_option


@click.command(epilog=ENDPOINT_HELP)
@click.argument("files", metavar="FILE...", type=not_an_endpoint, nargs=-1, required=True)
@click.argument("endpoint", type=parse_endpoint)
@baud_option
@click.option(
    "--names",
    is_flag=True,
    help="FEC only: send the name and time of a single file too, which hamlink 1 cannot read.",
)
@json_option
@trace_option
@config_options(*LINK)
def send(
    files: Sequence[str], endpoint: Endpoint, names: bool, as_json: bool, config: LinkConfig
) -> None:
    """Send files and directories to `hamlink receive`.

    FILE may be - for standard input. Success means that the receiver has checked and stored
    everything; with --fec-only, just that all of it has left.

    \b
    Examples:
      hamlink send firmware.bin /dev/ttyUSB0 --baud 57600
      hamlink send logs/ notes.txt /dev/ttyUSB0
    """
    if "-" in files and len(files) > 1:
        raise click.UsageError("standard input has no name, so it must be the only FILE")
    if not config.reliable:
        endpoint.use_one_way(sending=True)
    elif "-" in files and endpoint.is_single:
        raise click.UsageError("standard input cannot be both the file and a two-way link")
    inputs, tally = list_inputs(files), Tally()
    is_single = len(files) == len(inputs) == 1 and inputs[0].path == files[0]
    is_single = is_single and not inputs[0].entry.is_directory
    stats, theirs = run(_send(inputs, is_single, names, endpoint, config, tally))
    if as_json:
        record = as_record(tally) | {"stats": stats.as_dict(), "receiver_stats": theirs}
        emit_json(record, endpoint.writes_stdout)
    else:
        say(headline("sent", tally))
        if config.reliable:
            say(sender_summary(stats))
            say(_summary(stats, theirs))
    check_complete(tally)


async def _send(
    inputs: list[Input],
    is_single: bool,
    names: bool,
    endpoint: Endpoint,
    config: LinkConfig,
    tally: Tally,
) -> tuple[Stats, dict[str, int] | None]:
    theirs = None
    async with endpoint, open_link(endpoint, config, Service.FILES) as link:
        sender, writer = Sender(inputs, link, config.reliable, tally), link[1]
        with progress_bar("sending", tally, writer, shows_sender=True):
            if agreed_services(writer) or not (config.reliable or (is_single and not names)):
                theirs = await sender.send_all()
            elif is_single:
                await sender.send_single()
            else:
                raise OSError("the peer takes one file at a time: it is hamlink 1, or no receiver")
    return stats_of(writer), theirs


def _summary(ours: Stats, theirs: dict[str, int] | None) -> str:
    if theirs is None:
        return f"{count_of(ours.frames_resent, 'frame')} resent; the receiver gives no figures"
    repaired = theirs["bursts_repaired"] + theirs["slips_repaired"]
    return (
        f"{count_of(theirs['bits_corrected'], 'bit')} corrected by the receiver; "
        f"frames: {repaired:,} repaired, {theirs['frames_lost']:,} lost, "
        f"{ours.frames_resent:,} resent"
    )
