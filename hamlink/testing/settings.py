"""Channels as flat settings, so that a command's flags can override a preset one value at a time.

The keys are the field names of `Channel`, `Modem` and `UsbAdapter`, and "fades" for a `Fades`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

from .channel import Channel, Fault
from .equipment import Modem, UsbAdapter
from .fades import Fades
from .presets import PRESETS

Settings = dict[str, Any]


def settings_of_each_way(
    preset: str | None, overrides: Mapping[str, tuple[Any, Any]]
) -> list[Settings]:
    """Return the forward and the back settings. An override of None removes the preset's value."""
    base = _flatten(PRESETS[preset]) if preset else {}
    ways = (base | {name: pair[way] for name, pair in overrides.items()} for way in (0, 1))
    return [{name: value for name, value in way.items() if value is not None} for way in ways]


def channel_from(faults: Sequence[Fault], settings: Settings, seed: int) -> Channel:
    """Build a channel, with a modem if there is an "air_baud". Raises `ConfigError`."""
    modem = Modem(**_fields_of(Modem, settings)) if "air_baud" in settings else None
    usb = _fields_of(UsbAdapter, settings)
    return Channel(
        *faults,
        *([settings["fades"]] if "fades" in settings else []),
        seed=seed,
        baud=settings.get("baud"),
        delay=settings.get("delay", 0.0),
        buffer_bytes=None if modem else settings.get("buffer_bytes"),
        modem=modem,
        usb=UsbAdapter(**{"batch_seconds": 0.0} | usb) if usb else None,
    )


def _flatten(channel: Channel) -> Settings:
    settings: Settings = {"baud": channel.baud, "delay": channel.delay}
    settings["fades"] = next((fault for fault in channel.faults if isinstance(fault, Fades)), None)
    for part in channel.modem, channel.usb:
        settings |= asdict(part) if part else {}
    return settings


def _fields_of(kind: type[Modem | UsbAdapter], settings: Settings) -> Settings:
    return {field.name: settings[field.name] for field in fields(kind) if field.name in settings}
