"""Follows the numbering of FEC-only packets, which is how a gap shows."""

from ..packets import FecKind, FecPacket, unwrap


class Sequence:
    def __init__(self) -> None:
        self.stream: int | None = None
        self.ended = False
        self._expected = 0

    def breaks_off(self, packet: FecPacket) -> bool:
        """Whether the packet is from a new stream, with the old one still unfinished."""
        return self.stream not in (None, packet.stream) and not self.ended

    def advance(self, packet: FecPacket) -> int | None:
        """How many packets are missing before this one, or None if it is an old one."""
        # The same id after an end is the same file again, unless it is just the end repeated.
        if packet.stream != self.stream or (self.ended and packet.kind is not FecKind.END):
            self.stream, self._expected, number = packet.stream, 0, packet.number
        else:
            number = unwrap(packet.number, self._expected, 32)
        missing = number - self._expected
        if missing < 0:
            return None
        self._expected = number + 1
        self.ended = packet.kind is FecKind.END
        return missing
