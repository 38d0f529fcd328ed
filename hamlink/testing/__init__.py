"""Seeded faulty channels, and a simulator that runs asyncio code over them in virtual time."""

from .channel import Channel, Injected, Injector
from .clock import run, virtual_time
from .equipment import Modem, UsbAdapter
from .fades import Fades
from .faults import (
    BitFlips,
    Bursts,
    DropAt,
    DropBytes,
    FlipAt,
    GilbertElliott,
    InsertAt,
    InsertBytes,
    LoseChunks,
    Outage,
)
from .lossy import Loopback, lossy_ptys, lossy_tcp
from .presets import preset
from .simulator import End, Pair, connect
from .uart import UartNoise

__all__ = [
    "BitFlips",
    "Bursts",
    "Channel",
    "DropAt",
    "DropBytes",
    "End",
    "Fades",
    "FlipAt",
    "GilbertElliott",
    "Injected",
    "Injector",
    "InsertAt",
    "InsertBytes",
    "Loopback",
    "LoseChunks",
    "Modem",
    "Outage",
    "Pair",
    "UartNoise",
    "UsbAdapter",
    "connect",
    "lossy_ptys",
    "lossy_tcp",
    "preset",
    "run",
    "virtual_time",
]
