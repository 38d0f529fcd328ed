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
from .simulator import Pair, connect

__all__ = [
    "BitFlips",
    "Bursts",
    "Channel",
    "DropAt",
    "DropBytes",
    "FlipAt",
    "GilbertElliott",
    "Injected",
    "Injector",
    "InsertAt",
    "InsertBytes",
    "LoseChunks",
    "Outage",
    "Pair",
    "connect",
    "run",
    "virtual_time",
]
