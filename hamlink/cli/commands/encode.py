"""hamlink encode"""

import os
import time
from dataclasses import replace
from math import inf
from random import SystemRandom

import click

from ...aio.blocking import BLOCK_BYTES, is_readable_within, read_some, write_all
from ...config import LinkConfig
from ...link.oneway.link import OneWayLink
from ...transfer.inputs import reading
from ...transfer.outputs import writing
from ..options import CODE, config_options
from ..output import emit_json, json_option


@click.command()
@click.argument("source", default="-")
@click.argument("target", default="-")
@json_option
@config_options(*CODE)
def encode(source: str, target: str, as_json: bool, config: LinkConfig) -> None:
    """Turn bytes into an FEC-only stream.

    SOURCE and TARGET default to the standard streams. Whatever is read is sent on at once.

    \b
    Example:
      tar c logs | hamlink encode --expected-ber 1e-3 > logs.hamlink
    """
    if target == "-" and os.isatty(1):
        raise click.UsageError("frames are binary; name a TARGET, or redirect standard output")
    link = OneWayLink(replace(config, reliable=False), SystemRandom())
    with reading(source) as plain, writing(target) as wire:
        _copy(plain, link, wire)
    if as_json:
        emit_json(link.stats(0).as_dict(), target == "-")


def _copy(plain: int, link: OneWayLink, wire: int) -> None:
    """The link's clock runs only while the source keeps us waiting, which calls for parity."""
    whole_frames = BLOCK_BYTES - BLOCK_BYTES % (link.stats(0).frame_payload or 1)
    now, ended = 0.0, False
    while not ended:
        began, due = time.monotonic(), link.get_timer()
        if due < inf and not is_readable_within(plain, due - now):
            now = due
        else:
            block = read_some(plain, whole_frames)
            now += time.monotonic() - began
            if ended := not block:
                link.write_eof()
            link.write(block)
        while frames := link.data_to_send(now):
            write_all(wire, frames)
