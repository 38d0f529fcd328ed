"""hamlink decode"""

from collections.abc import Iterator

import click

from ...aio.blocking import BLOCK_BYTES, read_some, write_all
from ...config import LinkConfig
from ...framing.body import Decoded
from ...framing.scanner import Scanner
from ...link.events import DataReceived
from ...link.oneway.receiver import Gap, Receiver, ReceiveState, Sighting
from ...link.packets import FecKind, FecPacket, Hello, parse_unkeyed
from ...transfer.inputs import reading
from ...transfer.outputs import writing
from ...wording import count_of
from ..options import config_options
from ..output import advice, emit_json, json_option, say, summary


@click.command()
@click.argument("source", default="-")
@click.argument("target", default="-")
@click.option("--salvage", is_flag=True, help="Go on after a gap. The exit status is still 1.")
@json_option
@config_options("repair")
def decode(source: str, target: str, salvage: bool, as_json: bool, config: LinkConfig) -> None:
    """Turn an FEC-only stream, or a raw capture of one, back into bytes.

    SOURCE and TARGET default to the standard streams. Noise between frames is skipped, and
    streams that follow one another are joined. At a lost frame or a cut end it stops and says
    where; a named TARGET is then left as it was.

    \b
    Example:
      hamlink decode logs.hamlink | tar x
    """
    capture = _Capture(config, salvage)
    with reading(source) as wire, writing(target) as plain:
        try:
            for data in capture.read(wire):
                write_all(plain, data)
        finally:
            stats = capture.scanner.tally.snapshot()
            stats.bytes_received = capture.output_bytes
            if as_json:
                emit_json(stats.as_dict(), target == "-")
    if stats.frames_lost:
        raise click.ClickException(
            f"salvaged {count_of(capture.output_bytes, 'byte')}; {summary(stats)}; {advice(stats)}"
        )
    if not as_json and (stats.frames_corrected or stats.slips_repaired or stats.frames_rebuilt):
        say(summary(stats))


class _Capture:
    def __init__(self, config: LinkConfig, salvage: bool) -> None:
        self.scanner = Scanner(config.repair)
        self.output_bytes = 0
        self._salvage = salvage
        self._receiver = Receiver(self.scanner.tally.stats)
        self._good_until = 0  # in the input
        self._saw_hello = False

    def read(self, wire: int) -> Iterator[bytes]:
        while block := read_some(wire, BLOCK_BYTES):
            yield from self._data_of(self.scanner.scan(block))
        yield from self._data_of(self.scanner.finish())

        if self._receiver.state is ReceiveState.WAITING:
            raise click.ClickException(f"the input is no FEC-only stream: {self._why()}")
        yield from self._take(self._receiver.on_input_end())

    def _data_of(self, frames: Iterator[Decoded]) -> Iterator[bytes]:
        for frame in frames:
            packet = parse_unkeyed(frame.payload)
            if isinstance(packet, Hello):
                self._saw_hello = True
            elif packet and not (isinstance(packet, FecPacket) and packet.kind is FecKind.ABORT):
                yield from self._take(self._receiver.on_packet(packet))

    def _take(self, sightings: Iterator[Sighting]) -> Iterator[bytes]:
        for event in sightings:
            if isinstance(event, Gap):
                self._on_gap(event)
            elif isinstance(event, DataReceived):
                self._good_until = self.scanner.good_until
                self.output_bytes += len(event.data)
                yield event.data

    def _on_gap(self, gap: Gap) -> None:
        self.scanner.tally.stats.frames_lost += gap.frames
        offsets = f"output byte {self.output_bytes:,} (input byte {self._good_until:,})"
        where = f"{gap.cause} at {offsets}"
        if not self._salvage:
            raise click.ClickException(f"{where}; --salvage keeps all that can be read")
        say(where)

    def _why(self) -> str:
        stats = self.scanner.tally.stats
        if self._saw_hello:
            return "it is from a reliable link"
        if stats.frames_received:
            return "it has only bare frames, which hamlink.FrameDecoder reads"
        if stats.frames_failed:
            return "every frame in it is bad"
        if not stats.wire_bytes_received:
            return "it is empty"
        return f"no frame in {stats.wire_bytes_received:,} bytes; was the baud rate right?"
