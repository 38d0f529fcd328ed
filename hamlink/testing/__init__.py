"""Seeded faulty channels, and a simulator that runs asyncio code over them in virtual time."""

from .channel import Channel, Injected, Injector
from .clock import run, virtual_time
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
from .simulator import End, Pair, connect
from .uart import UartNoise

__all__ = [
    "BitFlips",
    "Bursts",
    "Channel",
    "DropAt",
    "DropBytes",
    "End",
    "FlipAt",
    "GilbertElliott",
    "Injected",
    "Injector",
    "InsertAt",
    "InsertBytes",
    "Loopback",
    "LoseChunks",
    "Outage",
    "Pair",
    "UartNoise",
    "connect",
    "lossy_ptys",
    "lossy_tcp",
    "run",
    "virtual_time",
]
