"""Whole bridges on a simulated line."""

import asyncio
from random import Random

import pytest

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Channel, DropBytes, virtual_time

from ..support import noise, now, send
from .rig import Listener, Server, bridges, device, echo, flood, keystrokes_beside_downloads

FAST = Channel(baud=2_000_000)
MODES = pytest.mark.parametrize("channels", [True, False], ids=["channels", "links"])


async def talk(listener, data=b"hello"):
    reader, writer = await listener.connect()
    _, answer = await asyncio.gather(send(writer, data), reader.read())
    writer.close()
    return answer


async def is_reset(listener):
    reader, _ = await listener.connect()
    with pytest.raises(ConnectionResetError):
        await reader.read()
    return True


@virtual_time
async def test_256_connections_run_at_once_and_more_wait():
    line = Channel(BitFlips(1e-4), baud=2_000_000)
    async with bridges(near := Listener(), server := Server(echo), line):
        clients = [await near.connect() for _ in range(256)]
        late = asyncio.create_task(talk(near))
        for i, (_, writer) in enumerate(clients):
            writer.write(noise(300, i))
        for i, (reader, _) in enumerate(clients):
            assert await reader.readexactly(300) == noise(300, i)
        await asyncio.sleep(5)
        assert len(server.tasks) == 256
        for _, writer in clients:
            writer.write_eof()
        assert {await reader.read() for reader, _ in clients} == {b"bye"}
        assert await late == b"hellobye"


@virtual_time
async def test_a_stalled_client_holds_up_no_other_and_is_sent_no_more_than_a_bound():
    web, ssh = Listener(), Listener()
    far = {"web": Server(flood), "ssh": Server(echo)}
    async with bridges({"web": web, "ssh": ssh}, far, FAST) as ends:
        reader, _ = await web.connect()
        await asyncio.sleep(10)
        (pump,) = ends.far.connections
        sent = pump.stats().bytes_sent
        assert await talk(ssh, noise(300_000)) == noise(300_000) + b"bye"
        assert pump.stats().bytes_sent == sent < 250_000  # its own reader has 128 kB of them
        assert pump.backlog.waiting_bytes < 50_000
        assert await reader.readexactly(400_000) == bytes(400_000)


@pytest.mark.parametrize(
    ("line_baud", "downloads", "bit_error_rate"),
    [(57600, 1, 0), (57600, 50, 0), (57600, 1, 1e-3), (115200, 1, 0), (None, 6, 0)],
)
@virtual_time
async def test_a_keystroke_is_echoed_promptly_beside_downloads(
    line_baud, downloads, bit_error_rate
):
    line = Channel(BitFlips(bit_error_rate), baud=57600)
    config = LinkConfig(line_baud=line_baud)
    delays, share = await keystrokes_beside_downloads(line, config, downloads, seconds=20)
    assert max(delays) < 0.6
    assert share > 0.8


@pytest.mark.parametrize("half_duplex", [False, True])
@virtual_time
async def test_names_lead_both_ways_at_once(half_duplex):
    async def shout(reader, writer):
        writer.write((await reader.read()).upper())

    out, back = Listener(), Listener()
    near, far = {"out": out, "back": Server(shout)}, {"back": back, "out": Server(echo)}
    config = LinkConfig(line_baud=1200, half_duplex=half_duplex)
    async with bridges(near, far, Channel(BitFlips(1e-3), baud=1200), config):
        answers = await asyncio.gather(talk(out), talk(back), talk(out, b"2"), talk(back, b"b"))
        assert answers == [b"hellobye", b"HELLO", b"2bye", b"B"]


@virtual_time
async def test_an_unknown_name_or_a_refusal_resets_that_client_alone():
    near = {name: Listener() for name in ("web", "typo", "down")}
    async with bridges(near, {"web": Server(echo), "down": Server(None)}) as ends:
        reader, writer = await near["web"].connect()
        assert await is_reset(near["typo"])
        assert await is_reset(near["down"])
        await send(writer, b"still ")
        assert await reader.read() == b"still bye"
    assert ends.near.failures == [
        "typo: the far bridge has no --plain named typo; it has web, down",
        "down: reset by the far bridge: server: Connection refused",
    ]


@MODES
@virtual_time
async def test_a_reset_passes_both_ways_and_is_never_a_clean_end(channels):
    seen = asyncio.Future()

    async def handler(reader, writer):
        if await reader.readexactly(1) == b"!":
            writer.transport.abort()
        else:
            seen.set_result(await asyncio.gather(reader.read(), return_exceptions=True))

    async with bridges(near := Listener(), Server(handler), channels=channels):
        with pytest.raises(ConnectionResetError):
            await talk(near, b"!")
        _, writer = await near.connect()
        writer.write(b"?")
        await asyncio.sleep(3)
        writer.transport.abort()
        assert isinstance((await seen)[0], ConnectionResetError)


@virtual_time
async def test_a_link_that_fails_resets_every_client_is_named_once_and_comes_back():
    async with bridges(near := Listener(), Server(echo)) as ends:
        waiting = asyncio.gather(*(is_reset(near) for _ in range(5)))
        await asyncio.sleep(1)
        ends.far.line.out.change(Channel(BitFlips(0.5), baud=57600))
        await waiting
        ends.far.line.out.change(Channel(baud=57600))
        assert await talk(near) == b"hellobye"
    assert len(ends.near.failures) == 1
    assert "has not answered" in ends.near.failures[0]


@virtual_time
async def test_clients_that_wait_together_for_a_dead_line_fail_together():
    async with bridges(near := Listener(), Server(echo)) as ends:
        await ends.far.stop()
        await asyncio.gather(*(is_reset(near) for _ in range(6)))
        assert now() < 65


@MODES
@pytest.mark.parametrize("seed", range(2))
@virtual_time
async def test_two_listeners_pair_their_clients_and_two_diallers_their_servers(channels, seed):
    line = Channel(baud=57600, seed=seed)
    async with bridges(near := Listener(), far := Listener(), line, channels=channels):
        for _ in range(2):
            assert await asyncio.gather(talk(near, b"a"), talk(far, b"b")) == [b"b", b"a"]

    answers = asyncio.Queue()

    async def ask(reader, writer):
        await send(writer, b"?")
        answers.put_nowait(await reader.read())

    async with bridges(Server(ask), Server(echo), line, channels=channels):
        assert [await answers.get() for _ in range(3)] == [b"?bye"] * 3


@MODES
@pytest.mark.parametrize("way", ["up", "down"])
@virtual_time
async def test_a_connection_is_not_idle_while_its_bytes_are_on_a_slow_line(channels, way):
    async def handler(reader, writer):
        writer.write(noise(3000) if way == "down" else await reader.readexactly(3000) and b"ok")
        await reader.read()

    line = Channel(baud=1200)
    async with bridges(
        near := Listener(), Server(handler), line, channels=channels, idle_timeout=4
    ) as ends:
        reader, writer = await near.connect()
        writer.write(bytes(3000 * (way == "up")))
        assert await reader.readexactly(3000 if way == "down" else 2)
        began = now()
        with pytest.raises(ConnectionResetError):
            await reader.read()
        assert 3.5 < now() - began < 9
    assert "no data either way for 4 s" in "".join(ends.near.failures + ends.far.failures)


@virtual_time
async def test_a_slow_reader_is_not_idle_and_a_stalled_one_is():
    async def sipping(reader, writer):
        for _ in range(60):
            await reader.readexactly(8000)
            await asyncio.sleep(1)
        writer.write(b"ok")
        await asyncio.sleep(999)

    async with bridges(near := Listener(), Server(sipping), FAST, idle_timeout=2):
        reader, writer = await near.connect()
        writer.write(bytes(900_000))
        assert await reader.readexactly(2) == b"ok"
        began = now()
        with pytest.raises(ConnectionResetError):
            await reader.read()
        assert now() - began < 50


@virtual_time
async def test_waiting_for_a_turn_is_not_idleness_but_silence_beside_a_download_is():
    async def page(reader, writer):
        writer.write(noise(5000))

    web, ssh = Listener(), Listener()
    near, far = {"web": web, "ssh": ssh}, {"web": Server(page), "ssh": Server(echo)}
    async with bridges(near, far, Channel(baud=9600), idle_timeout=2):
        idler = asyncio.create_task(is_reset(ssh))
        assert await asyncio.gather(*(talk(web, b"") for _ in range(8))) == [noise(5000)] * 8
        assert idler.result()


@pytest.mark.parametrize(("baud", "half_duplex", "limit"), [(9600, True, 2), (1200, False, 5)])
@pytest.mark.parametrize("way", ["up", "down"])
@virtual_time
async def test_an_end_or_a_reply_that_waits_behind_bulk_is_not_idleness(
    baud, half_duplex, limit, way
):
    async def store(reader, writer):
        await reader.read()
        writer.write(b"stored")

    bulk, short = Listener(), Listener()
    near = {"bulk": bulk, "short": short}
    far = {"bulk": Server(store if way == "up" else flood), "short": Server(store)}
    config = LinkConfig(line_baud=baud, half_duplex=half_duplex)
    async with bridges(near, far, Channel(baud=baud), config, idle_timeout=limit) as ends:
        _, writer = await bulk.connect()
        writer.write(bytes(200_000 * (way == "up")))
        for _ in range(5):
            assert await talk(short, bytes(600)) == b"stored"
        assert not ends.near.failures + ends.far.failures


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@virtual_time
async def test_random_clients_beside_a_pair_of_ports(seed):
    async def client(number):
        await asyncio.sleep(rng.uniform(0, 20))
        data = noise(rng.choice([0, 1, 300, 9000]), number)
        if number % 4:
            assert await talk(web, data) == data + b"bye"
        else:
            _, writer = await web.connect()
            writer.write(data)
            await asyncio.sleep(rng.uniform(0, 1))
            writer.transport.abort()

    rng, web = Random(seed), Listener()
    (sensor, _, sensor_out), (screen, screen_in, _) = device(), device()
    line = Channel(BitFlips(2e-3), DropBytes(2e-4), baud=57600, seed=seed, delay=0.05)
    config = LinkConfig(half_duplex=bool(seed % 2), max_payload=rng.choice([60, 1024]))
    async with bridges({"": web, "t": screen}, {"": Server(echo), "t": sensor}, line, config):
        sensor_out.write(noise(5000))
        await asyncio.gather(*map(client, range(20)))
        assert await screen_in.readexactly(5000) == noise(5000)
