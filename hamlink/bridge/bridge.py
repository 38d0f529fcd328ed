"""A bridge: it pairs each plain connection with a leg, and outlives the failure of either.

A bridge that only has clients makes a link when one comes, because a peer without channels takes a
link for a connection. Any other bridge keeps a link, or the offer of one, at all times.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Coroutine, Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    AsyncExitStack,
    asynccontextmanager,
    contextmanager,
    suppress,
)
from dataclasses import replace
from typing import Any, Protocol

from ..aio.sockets import Streams, reset
from ..config import LinkConfig
from ..endpoints.base import Endpoint
from ..endpoints.linking import closing_or_resetting, unless
from ..endpoints.serving import MAX_CONNECTIONS, keep_connecting
from ..errors import HandshakeError, LinkError
from ..wording import count_of, describe
from .complaints import Complaints
from .legs import Leg, WholeLink
from .links import Links
from .messages import Role
from .pump import Manner, Pump, reset_error, reset_of
from .routes import Route
from .trunk import Trunk

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_QUIET_SECONDS = 30.0  # between links that would only fail again, which a radio should be spared


class Watcher(Protocol):
    def showing(self, connection: Pump) -> AbstractContextManager[None]: ...

    def failed(self, cause: str, name: str | None) -> None: ...


class Bridge:
    _tasks: asyncio.TaskGroup

    def __init__(
        self,
        routes: Sequence[Route],
        link: Endpoint,
        config: LinkConfig,
        watcher: Watcher,
        *,
        channels: bool,
        waits_for_ever: bool,
    ) -> None:
        """`waits_for_ever` is about the links that no client has asked for."""
        self._routes = routes
        self._link = link
        self._watcher = watcher
        self._complaints = Complaints(link, watcher.failed)
        self._client_timeout = config.connect_timeout
        self.runs_once = link.is_single or routes[0].endpoint.is_single
        self._on_demand = all(route.role.has_clients for route in routes) and not (
            link.is_single and channels
        )
        if waits_for_ever and link.is_lasting and not (self._on_demand or self.runs_once):
            config = replace(config, connect_timeout=None)
        self._links = Links(link, config, {route.name: route.role for route in routes}, channels)
        # Without a handshake, the next stream on a serial line cannot be made to wait. A bridge
        # that runs on keeps its plain port open, so bytes that are left in it are not lost.
        flushes = self.runs_once or config.reliable or not link.is_lasting
        self._manner = Manner(config.reliable, flushes, is_last=self.runs_once)
        self._slots = asyncio.Semaphore(MAX_CONNECTIONS)

    async def run(self) -> None:
        """For ever; or, on standard streams, until they end, raising the cause of a failure."""
        async with self._opened():
            if not self.runs_once:
                plain = ", ".join(map(str, self._routes))
                logger.info(f"bridging plain {plain} and link {self._link.name}")
            try:
                async with asyncio.TaskGroup() as self._tasks:
                    await self._run()
            except* OSError as errors:
                raise errors.exceptions[0] from None

    async def _run(self) -> None:
        if self._on_demand and self.runs_once:
            route = self._routes[0]
            await self._serve_client(route, await route.endpoint.plain_streams())
            if trunk := self._links.trunk:
                trunk.writer.close()
            return
        listeners = [
            self._tasks.create_task(self._accept_clients(route))
            for route in self._routes
            if route.role.has_clients
        ]
        if self.runs_once:
            await self._serve_link(await self._links.next_link())
            for listener in listeners:
                listener.cancel()
        elif not self._on_demand:
            await keep_connecting(self._offer_link, at_once=self._link.has_clients)

    @asynccontextmanager
    async def _opened(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            for route in self._routes:
                route.endpoint.max_lag = route.max_lag
                await stack.enter_async_context(route.endpoint)
                stack.callback(_report_untaken, route.endpoint)
            await stack.enter_async_context(self._link)
            yield

    def _start(self, work: Coroutine[Any, Any, None], route: Route | None = None) -> None:
        async def complain_of_failure() -> None:
            try:
                await work
            except OSError as error:
                if not (self.runs_once and isinstance(error, LinkError)):  # `run` raises that
                    self._complaints.make(error, route)

        self._tasks.create_task(complain_of_failure()).add_done_callback(lambda _: work.close())

    # Clients of this bridge

    async def _accept_clients(self, route: Route) -> None:
        while True:
            plain = await self._keep_trying(route)
            if self._slots.locked():
                full = OSError(f"{MAX_CONNECTIONS} clients are connected, so further ones wait")
                self._complaints.make(full, None, may_recur=True)
            try:
                await self._slots.acquire()
            except BaseException:
                reset(plain[1].transport)
                raise
            self._start(self._serve_client(route, plain), route)

    async def _serve_client(self, route: Route, plain: Streams) -> None:
        try:
            async with closing_or_resetting(plain[1]):
                leg = await unless(self._leg_for_client(route), reset_of(plain))
                await self._carry(route, plain, leg)
        finally:
            self._slots.release()

    async def _leg_for_client(self, route: Route) -> Leg:
        if not self._on_demand:
            link: Trunk | WholeLink = await self._links.wait_for_trunk(self._client_timeout)
        else:
            link = await self._links.call(lambda trunk: self._start(self._run_trunk(trunk)))
        if isinstance(link, Trunk):
            return await link.leg_for(route.name)
        if route is not self._route_without_channels:
            raise _refuse(link)
        return link

    # Links that this bridge offers unasked

    async def _offer_link(self, arrived: asyncio.Event) -> None:
        route = self._route_without_channels
        try:
            link = await self._links.next_link(arrived.set)
            await self._serve_link(link)
            if self._link.is_lasting:
                return  # the next handshake waits for somebody, so this cannot spin
        except OSError as error:
            is_news = self._link.has_clients and arrived.is_set()
            self._complaints.make(error, route, may_recur=not is_news)
            if route and not isinstance(error, LinkError):
                with suppress(TimeoutError):
                    await asyncio.wait_for(route.endpoint.wait_until_present(), _QUIET_SECONDS)
            elif isinstance(error, _NoChannelsError) and not is_news:
                await asyncio.sleep(_QUIET_SECONDS)
        await asyncio.sleep(_RETRY_SECONDS)

    async def _serve_link(self, link: Trunk | WholeLink) -> None:
        if isinstance(link, Trunk):
            await self._run_trunk(link)
            return
        route = self._route_without_channels
        if route is None or route.role.has_clients:
            raise _refuse(link)
        await self._answer(route, link)

    @property
    def _route_without_channels(self) -> Route | None:
        """The only route, or the one without a name."""
        routes = [route for route in self._routes if not route.name or len(self._routes) == 1]
        return routes[0] if routes else None

    # Channels

    async def _run_trunk(self, trunk: Trunk) -> None:
        for route in self._routes:
            if not route.role.has_clients:
                self._start(self._keep_route(route, trunk), route)
        async with closing_or_resetting(trunk.writer):
            await trunk.run()

    async def _keep_route(self, route: Route, trunk: Trunk) -> None:
        """Serve the peer's channels; or, if neither end has clients, keep one of our own open."""
        with suppress(LinkError):  # the trunk says why it has ended
            if route.name not in (roles := await trunk.peer_roles()):
                if Role.SINGLE not in roles.values():  # which has just the one name
                    logger.info(f"the far bridge has no use for {route}")
            elif trunk.multiplexer.opens(route.name):
                while not trunk.error:
                    await self._open_channel(route, trunk)
                    await asyncio.sleep(_RETRY_SECONDS)
            else:
                while True:
                    self._start(self._answer(route, await trunk.leg_for(route.name)), route)

    async def _open_channel(self, route: Route, trunk: Trunk) -> None:
        plain = await unless(self._keep_trying(route), trunk.failure())
        try:
            async with closing_or_resetting(plain[1]):
                await self._carry(route, plain, await trunk.leg_for(route.name))
        except OSError as error:
            self._complaints.make(error, route, may_recur=True)

    # Connections

    async def _answer(self, route: Route, leg: Leg) -> None:
        """The far side has begun a connection. If it is no client it can wait, and in silence."""
        with _resetting(leg):
            opening = self._keep_trying(route) if leg.can_wait else route.endpoint.plain_streams()
            plain = await unless(opening, leg.failure())
        async with closing_or_resetting(plain[1]):
            await self._carry(route, plain, leg)

    async def _carry(self, route: Route, plain: Streams, leg: Leg) -> None:
        with _resetting(leg):
            if error := reset_error(plain):  # it withdrew while it waited
                raise error
            leg.accept()
            pump = Pump(route, plain, leg, self._manner)
            with self._watcher.showing(pump):
                await pump.run()

    async def _keep_trying(self, route: Route) -> Streams:
        while True:
            try:
                return await route.endpoint.plain_streams()
            except OSError as error:
                self._complaints.make(error, route, may_recur=True)
            await asyncio.sleep(_RETRY_SECONDS)


@contextmanager
def _resetting(leg: Leg) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        leg.reset(describe(error) if isinstance(error, OSError) else "it was stopped")
        raise


class _NoChannelsError(HandshakeError):
    pass


def _refuse(link: WholeLink) -> OSError:
    cause = "the far end has no channels, so it cannot tell names apart; is it a hamlink 1 bridge?"
    link.reset(cause)
    return _NoChannelsError(cause)


def _report_untaken(endpoint: Endpoint) -> None:
    if count := endpoint.unsent_bytes:
        logger.warning(f"{endpoint.name} did not take at least {count_of(count, 'byte')}")
