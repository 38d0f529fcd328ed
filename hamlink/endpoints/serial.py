"""A serial port that is already there."""

import asyncio
import errno
import logging
import os
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..aio.blocking import in_thread
from ..aio.serial import paced, port_baud
from ..config import BITS_PER_LINE_BYTE, LinkConfig
from .inventory import hint_at_ports
from .ports import Port

if TYPE_CHECKING:
    from .claim import Claim

logger = logging.getLogger(__name__)

_HIDDEN_BYTES = 1 << 16  # an adapter or a virtual port may hold so many that count as sent
_ADAPTER_BYTES = 4096


class SerialPort(Port):
    _why_held = "is held by flow control"

    def __init__(self, name: str, device: str, baud: int, options: dict[str, Any]) -> None:
        super().__init__(name)
        self._device = device
        self._baud = baud
        self._options = options
        self._rate = port_baud(baud, options) / BITS_PER_LINE_BYTE
        self._idle_at = -inf
        self._claim: Claim | None = None
        self._said_bits_lost = self._is_closing = False
        self.overruns = not (options.get("rtscts") or options.get("xonxoff"))

    def write(self, data: bytes | bytearray | memoryview) -> None:
        now = asyncio.get_running_loop().time()
        self._idle_at = max(now, self._idle_at) + len(data) / self._rate
        bits = self._options.get("byte_size", 8)
        if bits < 8 and not self._said_bits_lost and max(data, default=0) >> bits:
            self._said_bits_lost = True
            logger.warning(f"{self.name} has {bits} data bits, and was given a byte with more")
        super().write(data)

    def backlog(self, writer: asyncio.StreamWriter) -> int:
        """By the driver's count, or by the clock if that says more."""
        now = asyncio.get_running_loop().time()
        counted = super().backlog(writer)
        self._idle_at = min(self._idle_at, now + (counted + _HIDDEN_BYTES) / self._rate)
        return max(counted, int(max(0, self._idle_at - now) * self._rate))

    def _discard_output(self) -> int:
        if not self.line or self.line.get_write_buffer_size():
            return 0
        count, self._idle_at = self.unsent_bytes, -inf
        self.line.get_extra_info("serial").reset_write_buffer()
        return count

    async def _open(self) -> None:
        import serialx  # here, because it takes longer to load than all of hamlink

        if Path(self._device).is_file() or Path(self._device).is_dir():
            raise OSError(errno.ENOTTY, "not a serial port")
        options: dict[str, Any] = self._options | {
            pin: serialx.PinState.convert(level)
            for pin, level in self._options.items()
            if pin in ("dtr_on_open", "rts_on_open")
        }
        loop = asyncio.get_running_loop()
        try:
            if os.name == "posix" and "://" not in self._device:
                from .claim import Claim

                self._claim = Claim(self._device)
                options["exclusive"] = False  # the claim holds the lock
            await serialx.create_serial_connection(
                loop, lambda: self, self._device, self._baud, **options
            )
        except BaseException as error:
            self._give_up_claim()
            if isinstance(error, serialx.SerialException | ValueError | OverflowError):
                raise OSError(f"the port refuses these settings: {error}") from error
            raise
        if self._claim:
            self._claim.close_to_others()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._is_closing:  # or the device would come back under another name
            self._give_up_claim()
        super().connection_lost(exc)

    async def _close(self, failed: bool) -> None:
        self._is_closing = True
        try:
            await super()._close(failed)
            if self._claim:  # the last bytes must not leave at the port's former rate
                seconds = 1 + _ADAPTER_BYTES / self._rate
                with suppress(TimeoutError):
                    await asyncio.wait_for(in_thread(self._claim.wait_until_sent), seconds)
        finally:
            self._give_up_claim()

    def _give_up_claim(self) -> None:
        if self._claim:
            self._claim.release()
        self._claim = None

    def _paced(self, config: LinkConfig) -> LinkConfig:
        return paced(config, self._baud, self._options)

    def _causes(self) -> dict[int, str]:
        return {
            errno.ENOENT: f"no such serial port; {hint_at_ports()}",
            errno.EACCES: "not permitted; join the group that owns the port (often dialout)",
            errno.EBUSY: "the port is busy; another program has it open",
            errno.ENOTTY: "not a serial port",
        }
