"""hamlink encode"""

import os
from dataclasses import replace
from random import SystemRandom

import click

from ..config import LinkConfig
from ..link.oneway.link import OneWayLink
from .files import BLOCK_BYTES, reading, write_all, writing
from .options import CODE, config_options
from .output import emit_json, json_option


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
      tar c logs | hamlink encode --burst-bits 512 > logs.hamlink
    """
    if target == "-" and os.isatty(1):
        raise click.UsageError("frames are binary; name a TARGET, or redirect standard output")
    link = OneWayLink(replace(config, reliable=False), SystemRandom())
    whole_frames = BLOCK_BYTES - BLOCK_BYTES % config.max_payload
    with reading(source) as plain, writing(target) as wire:
        while block := os.read(plain, whole_frames):
            link.write(block)
            _flush(link, wire)
        link.write_eof()
        _flush(link, wire)
    if as_json:
        emit_json(link.stats(0).as_dict(), target == "-")


def _flush(link: OneWayLink, wire: int) -> None:
    """A file has no line rate, so nothing waits for a timer."""
    while frames := link.data_to_send(0):
        write_all(wire, frames)
