"""Every exception that hamlink defines.

HamlinkError
├── ConfigError (a ValueError)
└── LinkError (a ConnectionError)
    ├── DataLossError
    ├── HandshakeError
    ├── LinkResetError (a ConnectionResetError)
    │   └── PeerRestartedError (internal)
    └── LinkTimeoutError
"""


class HamlinkError(Exception):
    """The base of all hamlink's exceptions."""


class ConfigError(HamlinkError, ValueError):
    """A setting is out of range. The message names the setting and its range."""


class LinkError(HamlinkError, ConnectionError):
    """The link has ended without delivering everything. What was read before is correct."""


class DataLossError(LinkError):
    """An FEC-only stream has a gap, or stops short of its end."""


class HandshakeError(LinkError):
    """The far end is not hamlink, or runs in the other mode."""


class LinkResetError(LinkError, ConnectionResetError):
    """The peer restarted, aborted or closed early, or the line itself went away."""


class PeerRestartedError(LinkResetError):
    """Internal. The peer's successor is already waiting for a new link."""


# Not a TimeoutError: a loop that retries after `asyncio.wait_for` would spin on a dead link.
class LinkTimeoutError(LinkError):
    """The peer never answered, or stopped answering."""
