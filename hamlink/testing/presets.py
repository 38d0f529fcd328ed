"""Channels shaped like common equipment. The figures are typical, and are not measurements."""

from ..checks import check_choice
from .channel import Channel, Fault
from .equipment import Modem, UsbAdapter
from .fades import Fades

_FULL_SPEED_USB = UsbAdapter(0.001)  # A full-speed USB bus has one frame each millisecond.

PRESETS = {
    "lora": Channel(
        baud=9600,
        modem=Modem(
            2400,
            packet_bytes=58,
            buffer_bytes=512,
            key_up_seconds=0.1,
            loss_rate=0.05,
            half_duplex=True,
        ),
        usb=_FULL_SPEED_USB,
    ),
    "telemetry": Channel(
        baud=57600,
        delay=0.05,
        modem=Modem(
            32000, packet_bytes=252, buffer_bytes=2048, key_up_seconds=0.004, loss_rate=0.03
        ),
        usb=_FULL_SPEED_USB,
    ),
    "433mhz": Channel(
        baud=9600,
        modem=Modem(
            15000,
            packet_bytes=60,
            buffer_bytes=256,
            key_up_seconds=0.01,
            loss_rate=0.08,
            half_duplex=True,
        ),
        usb=_FULL_SPEED_USB,
    ),
    "mesh": Channel(
        baud=115200,
        delay=0.02,
        modem=Modem(
            50000, packet_bytes=100, buffer_bytes=200, key_up_seconds=0.005, loss_rate=0.02
        ),
        usb=_FULL_SPEED_USB,
    ),
    "ble": Channel(
        baud=115200, modem=Modem(20000, packet_bytes=20, buffer_bytes=256), usb=UsbAdapter(0.03)
    ),
    "satellite": Channel(
        Fades(60, 3),
        baud=19200,
        delay=0.9,
        modem=Modem(2400, packet_bytes=30, buffer_bytes=1024),
        usb=_FULL_SPEED_USB,
    ),
}


def preset(name: str, *faults: Fault, seed: int = 0) -> Channel:
    """Return the channel of a kind of equipment, with `faults` added to its own.

    The names are "lora", "telemetry", "433mhz", "mesh", "ble" and "satellite", and any other raises
    `ConfigError`. The ends need to know the channel's `baud` and its `modem.half_duplex`.
    """
    check_choice("preset", name, *PRESETS)
    base = PRESETS[name]
    return Channel(
        *faults,
        *base.faults,
        seed=seed,
        baud=base.baud,
        delay=base.delay,
        modem=base.modem,
        usb=base.usb,
    )
