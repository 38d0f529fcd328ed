"""hamlink decode"""

import click

from ...aio.blocking import write_all
from ...config import LinkConfig
from ...transfer.capture import Capture
from ...transfer.inputs import reading
from ...transfer.outputs import is_stdout, writing
from ...wording import count_of
from ..options import config_options
from ..output import advice, emit_json, json_option, say, summary


@click.command()
@click.argument("source", default="-")
@click.argument("target", default="-")
@click.option("--salvage", is_flag=True, help="Go on after a gap. The exit status is still 1.")
@click.option(
    "--fill",
    is_flag=True,
    help="Salvage, and put zeros in each gap so that later offsets stay right.",
)
@json_option
@config_options("repair")
def decode(
    source: str, target: str, salvage: bool, fill: bool, as_json: bool, config: LinkConfig
) -> None:
    """Turn an FEC-only stream, or a raw capture of one, back into bytes.

    SOURCE and TARGET default to the standard streams. Noise between frames is skipped, and
    streams that follow one another are joined. At a lost frame or a cut end it stops and says
    where; a named TARGET is then left as it was.

    \b
    Example:
      hamlink decode logs.hamlink | tar x
    """
    capture = Capture(config.repair, salvage, fill)
    with reading(source) as wire, writing(target) as plain:
        try:
            for data in capture.read(wire):
                write_all(plain, data)
        finally:
            stats = capture.stats()
            if as_json:
                record = stats.as_dict() | {"bytes_filled": capture.filled_bytes}
                emit_json(record, is_stdout(target))
    if stats.frames_lost:
        raise click.ClickException(
            f"salvaged {count_of(stats.bytes_received, 'byte')}; {summary(stats)}{advice(stats)}"
        )
    if not as_json and (stats.frames_corrected or stats.slips_repaired or stats.frames_rebuilt):
        say(summary(stats))
