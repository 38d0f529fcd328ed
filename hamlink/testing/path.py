"""A channel at work on the event loop's clock, real or virtual.

A cable cuts each write into slices, and a modem's `Transmitter` cuts the stream into packets.
Either kind is in flight for the channel's delay, and meets the faults when it arrives. What is left
goes straight to the receiver, or through an `Outlet` if the channel has equipment.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from math import inf
from random import Random

from ..config import BITS_PER_LINE_BYTE
from ..errors import ConfigError
from .channel import Channel, Injected, Injector
from .equipment import Modem
from .fades import Blackouts
from .outlet import Outlet, step_bytes
from .transmitter import Transmitter

# Bytes cross a slow line a few at a time, as they come from a UART, not a whole write at once.
_SLICE_BYTES = 128
_SLICE_SECONDS = 0.002, 0.05  # but a slice lasts no less and no longer than this
_QUEUE_BYTES = 1 << 16  # waiting to be sent
_FLIGHT_BYTES = 1 << 22  # sent, and delayed


def _ignore(*_: object) -> None:
    pass


class Path:
    """One direction of a line. Its owner sets the four callbacks."""

    def __init__(self, channel: Channel, stream: int) -> None:
        self.on_data: Callable[[bytes], None] = _ignore
        self.on_end: Callable[[], None] = _ignore
        self.on_room: Callable[[], None] = _ignore
        self.on_echo: Callable[[bytes], None] | None = None
        self.deafened_by: Path | None = None
        """Half duplex: nothing arrives while that path is sending."""
        self.busy_seconds = 0.0
        self._reverse: Path | None = None  # It is deaf while a half-duplex modem sends on this one.
        self._loop = asyncio.get_running_loop()
        self._began = self._loop.time()
        self._channel = channel
        self._stream = stream
        self._injector = Injector(channel, stream=stream)
        self._flight: deque[tuple[float, float, bytes | None]] = deque()  # arrival, duration, data
        self._flight_bytes = 0
        self._spells: deque[tuple[float, float]] = deque(maxlen=64)  # when this path was sending
        self._idle_at = -inf
        self._timer: asyncio.TimerHandle | None = None
        self.paused = False
        self._transmitter: Transmitter | None = None
        self._outlet: Outlet | None = None
        self._fit_equipment()

    @property
    def injected(self) -> Injected:
        return self._injector.injected

    @property
    def queued_bytes(self) -> int:
        """What has been handed over and has not yet left."""
        if self._transmitter:
            return self._transmitter.queued_bytes
        rate = (self._channel.baud or 0) / BITS_PER_LINE_BYTE
        return round(max(0.0, self._idle_at - self._loop.time()) * rate)

    @property
    def full(self) -> bool:
        """Whether the sender should wait for `on_room`."""
        limit = _QUEUE_BYTES if self.paused else _FLIGHT_BYTES
        held_bytes = self._outlet.held_bytes if self._outlet else 0
        return self._flight_bytes + held_bytes > limit or self.queued_bytes > _QUEUE_BYTES

    def begin(self) -> None:
        """Count the time of outages and fades from now."""
        self._began = self._loop.time()

    def change(self, channel: Channel) -> None:
        """Become another channel. Its faults count their offsets from here."""
        injected = self.injected
        self._channel, self._injector = channel, Injector(channel, stream=self._stream)
        self._injector.injected = injected
        self._fit_equipment()

    def pair_with(self, reverse: "Path") -> None:
        """Let this path's modem, whenever it is a half-duplex one, deafen `reverse`."""
        self._reverse = reverse
        modem = self._channel.modem
        reverse.deafened_by = self if modem and modem.half_duplex else None

    def send(self, data: bytes) -> None:
        if self._transmitter:
            self._transmitter.write(data)
            return
        channel, now = self._channel, self._loop.time()
        if channel.baud is None:
            self._launch(now, 0.0, data)
            return
        if channel.buffer_bytes is not None:
            room = max(0, channel.buffer_bytes - self.queued_bytes)
            self.injected.count_dropped(len(data[room:]))
            data = data[:room]
        rate = channel.baud / BITS_PER_LINE_BYTE
        shortest, longest = _SLICE_SECONDS
        size = max(1, int(min(max(_SLICE_BYTES, rate * shortest), rate * longest)))
        if channel.usb:
            size = min(size, step_bytes(channel.baud))
        start = now
        if now <= self._idle_at:
            start, _ = self._spells.pop()
        for i in range(0, len(data), size):
            piece = data[i : i + size]
            duration = len(piece) / rate
            self._idle_at = max(now, self._idle_at) + duration
            self.busy_seconds += duration
            self._launch(self._idle_at, duration, piece)
        self._spells.append((start, self._idle_at))

    def send_end(self) -> None:
        """Call `on_end` once all that was sent has arrived."""
        if self._transmitter:
            self._transmitter.write_end()
        else:
            self._launch_end()

    def pause(self) -> None:
        self.paused = True
        if self._outlet:
            self._outlet.set_paused(True)

    def resume(self) -> None:
        self.paused = False
        if self._outlet:
            self._outlet.set_paused(False)
        self._arm()

    def discard(self) -> None:
        """Forget what is still on its way."""
        if self._transmitter:
            self._transmitter.take_back()
        if self._outlet:
            self._outlet.discard()
        self._flight.clear()
        self._flight_bytes = 0
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def drop(self) -> None:
        """As `discard`, and count those bytes as dropped."""
        self.injected.count_dropped(self._flight_bytes)
        if self._transmitter:
            unsent, _ = self._transmitter.take_back()
            self.injected.count_dropped(len(unsent))
        if self._outlet:  # The injector has already counted these bytes as delivered.
            self.injected.bytes_out -= self._outlet.held_bytes
            self.injected.bytes_dropped += self._outlet.held_bytes
        self.discard()

    def _fit_equipment(self) -> None:
        """Add, adjust or remove equipment to match the channel, without losing what it holds."""
        channel = self._channel
        if self._reverse:
            self.pair_with(self._reverse)
        if self._outlet:  # It stays even on a cable, so that no byte overtakes those in it.
            self._outlet.change(channel)
        elif channel.modem or channel.usb:
            self._outlet = Outlet(channel, self._stream, self._hand_over)
            self._outlet.set_paused(self.paused)
        if channel.modem and channel.baud:
            self._fit_modem(channel.modem, channel.baud)
        elif self._transmitter:
            self._remove_modem(self._transmitter)

    def _fit_modem(self, modem: Modem, port_baud: float) -> None:
        self._loss_rng = Random(f"{self._channel.seed} {self._stream} packets")
        self._blackouts = Blackouts(self._channel.faults, self._channel.seed)
        if self._transmitter:
            self._transmitter.change(modem, port_baud)
        else:
            self._transmitter = Transmitter(
                modem, port_baud, self._idle_at, self.injected, self._send_packet, self._launch_end
            )

    def _remove_modem(self, transmitter: Transmitter) -> None:
        self._transmitter = None
        unsent, ends = transmitter.take_back()
        if unsent:
            self.send(unsent)
        for _ in range(ends):
            self.send_end()

    def _send_packet(self, start: float, seconds: float, data: bytes) -> None:
        spell_start = self._spells.pop()[0] if start <= self._idle_at else start
        self._idle_at = start + seconds
        self._spells.append((spell_start, self._idle_at))
        self.busy_seconds += seconds
        self._launch(self._idle_at, seconds, data)

    def _launch_end(self) -> None:
        self._launch(max(self._loop.time(), self._idle_at), 0.0, None)

    def _launch(self, left_at: float, duration: float, data: bytes | None) -> None:
        if data and self.on_echo:
            self._loop.call_at(left_at, self.on_echo, data)
        self._flight.append((left_at + self._channel.delay, duration, data))
        self._flight_bytes += len(data or b"")
        self._arm()

    def _arm(self) -> None:
        if self._flight and not self._timer and not self.paused:
            self._timer = self._loop.call_at(self._flight[0][0], self._on_timer)

    def _on_timer(self) -> None:
        try:
            self._arrive()
        finally:  # a protocol that raises must not stop the line
            self._timer = None
            self._arm()
        if not self.full:
            self.on_room()

    def _arrive(self) -> None:
        due = max(self._loop.time(), self._flight[0][0])
        while self._flight and self._flight[0][0] <= due and not self.paused:
            arrival, duration, data = self._flight.popleft()
            if data is None:
                self._end(arrival)
                continue
            self._flight_bytes -= len(data)
            modem = self._channel.modem
            if (modem and self._loses_packet(modem, arrival - duration, arrival)) or (
                self.deafened_by and self.deafened_by.was_sending(arrival - duration, arrival)
            ):
                self._injector.lose(len(data))
                continue
            out = self._injector.apply(data, arrival - self._began)
            if modem or (duration and self._idles_after(arrival, duration / len(data))):
                out += self._injector.idle()
            if out and self._outlet:
                self._outlet.put(out, arrival)
            elif out:
                self.on_data(out)

    def _loses_packet(self, modem: Modem, start: float, stop: float) -> bool:
        if self._loss_rng.random() < modem.loss_rate:
            return True
        return self._blackouts.touch(start - self._began, stop - self._began)

    def _end(self, arrival: float) -> None:
        last = self._injector.idle()
        if self._outlet:
            if last:
                self._outlet.put(last, arrival)
            self._outlet.put(None, arrival)
        else:
            if last:
                self.on_data(last)
            self.on_end()

    def _hand_over(self, data: bytes | None) -> None:
        if data is None:
            self.on_end()
        else:
            self.on_data(data)
        if not self.full:
            self.on_room()

    def _idles_after(self, arrival: float, byte_seconds: float) -> bool:
        """Whether no slice follows within a bit's time. One that does is in flight by now."""
        if not self._flight:
            return True
        next_arrival, duration, data = self._flight[0]
        gap = next_arrival - duration - arrival
        return data is None or gap >= byte_seconds / BITS_PER_LINE_BYTE

    def was_sending(self, start: float, stop: float) -> bool:
        return any(began < stop and start < ended for began, ended in self._spells)


def make_line(forward: Channel, back: Channel, half_duplex: bool) -> tuple[Path, Path]:
    there, home = Path(forward, stream=0), Path(back, stream=1)
    if half_duplex:
        if not (forward.baud and back.baud):
            raise ConfigError("half_duplex needs a baud rate both ways, so that sending takes time")
        there.deafened_by, home.deafened_by = home, there
    else:
        there.pair_with(home)
        home.pair_with(there)
    return there, home
