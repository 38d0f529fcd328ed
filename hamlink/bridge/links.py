"""A bridge's side of the line: it makes links, and keeps the one that carries channels."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from math import inf
from typing import cast

from ..aio.transport import LinkTransport
from ..config import LinkConfig
from ..endpoints.base import Endpoint
from ..endpoints.linking import hinting
from ..errors import LinkTimeoutError
from ..link.packets import Service
from ..wording import duration
from .legs import WholeLink
from .messages import Role
from .trunk import Trunk


class Links:
    def __init__(
        self, endpoint: Endpoint, config: LinkConfig, roles: Mapping[str, Role], channels: bool
    ) -> None:
        self.endpoint = endpoint
        self._config = config
        self._roles = roles
        self._services = Service.CHANNELS if channels else Service.NONE
        self._expects_channels = channels
        self._trunks: list[Trunk] = []
        self._has_trunk = asyncio.Event()
        self._calling = asyncio.Lock()
        self._failure: OSError | None = None  # of the last call

    @property
    def trunk(self) -> Trunk | None:
        """Of several, which a listener may have, the newest."""
        self._trunks = [trunk for trunk in self._trunks if not trunk.error]
        return self._trunks[-1] if self._trunks else None

    async def next_link(self, on_arrival: Callable[[], None] = lambda: None) -> Trunk | WholeLink:
        """A new link, whose handshake is done. Whoever gets a trunk must run it."""
        link = await self.endpoint.link_streams(self._config, self._services)
        on_arrival()
        transport = cast(LinkTransport, link[1].transport)
        try:
            with hinting(self.endpoint, link[1]):
                await transport.wait_connected()
        except BaseException:
            transport.abort()
            raise
        assert transport.handshake is not None
        self._expects_channels = Service.CHANNELS in transport.handshake.services
        if not self._expects_channels:
            return WholeLink(link)
        trunk = Trunk(link, self._roles, transport.handshake.leads, self._config.window_bytes)
        self._trunks.append(trunk)
        self._has_trunk.set()
        return trunk

    async def call(self, run: Callable[[Trunk], None]) -> Trunk | WholeLink:
        """For a client: the trunk, or else a new link. `run` starts a trunk that is new."""
        # Clients that come together wait for one handshake, which may serve them all.
        in_turn = self._expects_channels or self.endpoint.is_lasting
        loop = asyncio.get_running_loop()
        give_up_at = loop.time() + (self._config.connect_timeout or inf)
        async with self._calling if in_turn else nullcontext():
            if trunk := self.trunk:
                return trunk
            if self._failure and loop.time() >= give_up_at:
                raise self._failure
            try:
                link, self._failure = await self.next_link(), None
            except OSError as error:
                self._failure = error
                raise
            if isinstance(link, Trunk):
                run(link)
            return link

    async def wait_for_trunk(self, seconds: float | None) -> Trunk:
        """For a client of a bridge that makes its links without being asked."""
        try:
            async with asyncio.timeout(seconds):
                while not (trunk := self.trunk):
                    self._has_trunk.clear()
                    await self._has_trunk.wait()
        except TimeoutError:
            assert seconds is not None
            raise LinkTimeoutError(f"no bridge with channels in {duration(seconds)}") from None
        return trunk
