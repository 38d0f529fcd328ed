"""The serial ports that this machine has."""

from dataclasses import dataclass

_MAX_HINTED = 8


@dataclass(frozen=True)
class Found:
    device: str
    stable_name: str | None
    """A name that stays the same when the device is plugged in again."""
    usb_id: str | None
    serial_number: str | None
    description: str | None


def find_ports() -> list[Found]:
    """USB devices first, since those are what people plug in."""
    import serialx  # here, because it takes longer to load than all of hamlink

    ports = [
        Found(
            device=str(port.resolved_device),
            stable_name=str(port.device) if port.device != port.resolved_device else None,
            usb_id=None if port.vid is None else f"{port.vid:04x}:{port.pid or 0:04x}",
            serial_number=port.serial_number,
            description=" ".join(filter(None, [port.manufacturer, port.product])) or None,
        )
        for port in serialx.list_serial_ports()
    ]
    return sorted(ports, key=lambda port: (not port.usb_id, len(port.device), port.device))


def hint_at_ports() -> str:
    try:
        names = [port.device for port in find_ports()]
    except OSError:  # one was unplugged as we looked
        return "see `hamlink ports`"
    if not names:
        return "this machine has none; is it plugged in?"
    more = ", and more in `hamlink ports`" if len(names) > _MAX_HINTED else ""
    return f"this machine has {', '.join(names[:_MAX_HINTED])}{more}"
