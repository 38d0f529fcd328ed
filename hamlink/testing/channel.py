"""One direction of a line: its faults, its speed, and the record of what it did."""

import heapq
from dataclasses import asdict, dataclass
from operator import attrgetter
from random import Random

from ..checks import check_int, check_number
from ..errors import ConfigError
from .equipment import Modem, UsbAdapter
from .fades import Blackouts, Fades
from .faults import OffsetFault, Outage
from .uart import Uart, UartNoise

Fault = OffsetFault | Outage | Fades | UartNoise


@dataclass(frozen=True, init=False)
class Channel:
    """A description, which any number of lines may share. With no arguments it is perfect."""

    faults: tuple[Fault, ...]
    seed: int
    baud: float | None
    """At ten bits a byte. None is as fast as the machine. With a modem, its ports' rate."""
    delay: float
    """Seconds from leaving one end to reaching the other."""
    buffer_bytes: int | None
    """Like a modem's: bytes that find it full are dropped. None holds the sender back instead."""
    modem: Modem | None
    """The modems that carry the bytes in packets. None is a cable."""
    usb: UsbAdapter | None
    """The adapter through which the receiving host reads."""

    def __init__(
        self,
        *faults: Fault,
        seed: int = 0,
        baud: float | None = None,
        delay: float = 0.0,
        buffer_bytes: int | None = None,
        modem: Modem | None = None,
        usb: UsbAdapter | None = None,
    ) -> None:
        for fault in faults:
            if not isinstance(fault, Fault):
                raise TypeError(f"{fault!r} is not a fault, such as BitFlips(1e-4)")
        check_int("seed", seed, 0)
        check_number("delay", delay, 0)
        if baud is not None:
            check_number("baud", baud, 1)
        if buffer_bytes is not None:
            check_int("buffer_bytes", buffer_bytes, 1)
            if baud is None:
                raise ConfigError("buffer_bytes needs a baud rate at which the buffer drains")
        if not isinstance(usb, UsbAdapter | None):
            raise ConfigError(f"usb must be a UsbAdapter, such as UsbAdapter(0.016), not {usb!r}")
        if not isinstance(modem, Modem | None):
            raise ConfigError(f"modem must be a Modem, such as Modem(2400), not {modem!r}")
        if modem and baud is None:
            raise ConfigError("baud must be given with a modem, as the rate of its port")
        if modem and buffer_bytes is not None:
            raise ConfigError("buffer_bytes belongs in the Modem when the channel has one")
        self.__dict__.update(
            faults=faults,
            seed=seed,
            baud=baud,
            delay=delay,
            buffer_bytes=buffer_bytes,
            modem=modem,
            usb=usb,
        )


@dataclass(slots=True)
class Injected:
    """Exactly what a channel has done. A flip in a byte that was dropped is not counted."""

    bytes_in: int = 0
    bytes_out: int = 0
    bits_flipped: int = 0
    bytes_damaged: int = 0
    """Bytes with at least one flipped bit."""
    bytes_dropped: int = 0
    """Also a byte that a UART has begun to receive, until it is finished."""
    bytes_inserted: int = 0

    def as_dict(self) -> dict[str, int]:
        return asdict(self)

    def count_dropped(self, count: int) -> None:
        """Record bytes that came in and never reached the faults."""
        self.bytes_in += count
        self.bytes_dropped += count


class Injector:
    """Applies a channel's faults to a stream, with no I/O.

    It leaves out the channel's speed, its delay and its equipment.
    """

    def __init__(self, channel: Channel, *, stream: int = 0) -> None:
        """Injectors that differ in `stream` draw different faults from the same seed."""
        self.injected = Injected()
        self._blackouts = Blackouts(channel.faults, channel.seed)
        seeded = [
            (fault, Random(f"{channel.seed} {stream} {index}"))
            for index, fault in enumerate(channel.faults)
        ]
        sources = [fault.events(rng) for fault, rng in seeded if isinstance(fault, OffsetFault)]
        hits = [fault.line_bits(rng) for fault, rng in seeded if isinstance(fault, UartNoise)]
        self._uart = Uart(heapq.merge(*hits)) if hits else None
        self._events = heapq.merge(*sources, key=attrgetter("offset"))
        self._next = next(self._events, None)
        self._position = 0
        self._drop_until = 0

    def apply(self, data: bytes, at: float = 0.0) -> bytes:
        """What comes out when `data` goes in, `at` seconds from the line's beginning."""
        if self._blackouts.exist and self._blackouts.touch(at, at):
            self.lose(len(data))
            return b""
        return self._apply(data, lost=False)

    def lose(self, count: int) -> None:
        """Drop the next `count` bytes. Later faults stay where they were, except a UART's."""
        self._apply(bytes(count), lost=True)
        if self._uart and count:
            self._uart.idle()  # the byte in progress is lost with them

    def idle(self) -> bytes:
        """What comes out when the line goes idle or ends: the byte that a UART had begun."""
        if not self._uart:
            return b""
        out, masks = self._uart.idle()
        self._count_out(out, masks)
        return out

    def _apply(self, data: bytes, lost: bool) -> bytes:
        base = cursor = self._position
        self._position = stop = base + len(data)
        if lost:
            self._drop_until = max(self._drop_until, stop)
        out, injected, inserted = bytearray(), self.injected, 0
        flips: dict[int, int] = {}

        while self._next and self._next.offset < stop:
            offset, mask = self._next.offset, 0
            out += data[max(cursor, self._drop_until) - base : offset - base]
            while (event := self._next) and event.offset == offset:
                mask |= event.flip_mask
                self._drop_until = max(self._drop_until, offset + event.drop_bytes)
                if not lost:
                    out += event.insert
                    inserted += len(event.insert)
                self._next = next(self._events, None)
            if offset >= self._drop_until:
                flips[len(out)] = mask
                out.append(data[offset - base] ^ mask)
            cursor = offset + 1
        out += data[max(cursor, self._drop_until) - base :]

        injected.bytes_in += len(data)
        injected.bytes_inserted += inserted
        injected.bytes_dropped += len(data) + inserted
        received, masks = bytes(out), list(flips.values())
        if self._uart:
            received, masks = self._uart.carry(received, flips)
        self._count_out(received, masks)
        return received

    def _count_out(self, out: bytes, masks: list[int]) -> None:
        """Every byte counts as dropped until it comes out."""
        self.injected.bytes_out += len(out)
        self.injected.bytes_dropped -= len(out)
        self.injected.bits_flipped += sum(map(int.bit_count, masks))
        self.injected.bytes_damaged += len(masks) - masks.count(0)
