"""A link that draws its bytes from a source, and the services that two ends agree on."""

import asyncio
from random import Random

import pytest

from hamlink import LinkConfig, LinkResetError
from hamlink.link import new_link
from hamlink.link.packets import Service
from hamlink.testing import BitFlips, Channel, connect, virtual_time

from ..support import close, noise

MODES = pytest.mark.parametrize("reliable", [True, False])


class Heap:
    is_shared = False

    def __init__(self, data, least=1):
        self.data, self._least = data, least

    @property
    def waiting_bytes(self):
        return len(self.data)

    def take(self, size):
        size = max(size, self._least)
        piece, self.data = self.data[:size], self.data[size:]
        return piece


@MODES
@virtual_time
async def test_no_more_is_drawn_than_the_frame_that_is_being_sent(reliable):
    config = LinkConfig(reliable=reliable, line_baud=9600)
    async with connect(Channel(baud=9600), config=config) as pair:
        heap = Heap(noise(20_000))
        pair.a.writer.transport.draw_from(heap)
        received = await pair.b.reader.readexactly(5000)
        await asyncio.sleep(0.3)
        assert 0 < 20_000 - heap.waiting_bytes - pair.b.stats.bytes_received <= 1024
        drawn = noise(20_000)[: -heap.waiting_bytes]
        heap.data = b"in place of the rest"
        pair.a.writer.write_eof()
        assert received + await pair.b.reader.read() == drawn + b"in place of the rest"


@pytest.mark.parametrize("half_duplex", [False, True])
@pytest.mark.parametrize("max_payload", [2, 1024])
@virtual_time
async def test_a_source_outlasts_resends_a_small_window_and_pieces_that_cannot_be_cut(
    half_duplex, max_payload
):
    config = LinkConfig(max_payload=max_payload, window_bytes=300, half_duplex=half_duplex)
    line = Channel(BitFlips(3e-3), baud=57600)
    async with connect(line, config=config, half_duplex=half_duplex) as pair:
        pair.a.writer.transport.draw_from(Heap(noise(2000), least=5))
        assert await pair.b.reader.readexactly(2000) == noise(2000)
        await close(pair.a.writer, pair.b.writer)


@virtual_time
async def test_bytes_in_a_source_fail_a_link_whose_peer_has_left():
    async with connect() as pair:
        await pair.b.writer.transport.wait_connected()
        await close(pair.b.writer)
        pair.a.writer.transport.draw_from(Heap(b"late"))
        with pytest.raises(LinkResetError, match="4 bytes may not have been delivered"):
            await pair.a.writer.wait_closed()


@pytest.mark.parametrize("offer", [Service.NONE, Service.FILES, Service.CHANNELS])
def test_a_service_is_agreed_if_both_offer_it_and_one_end_leads(offer):
    a = new_link(LinkConfig(), Random(1), 0, Service.CHANNELS)
    b = new_link(LinkConfig(), Random(2), 0, offer)
    for _ in range(3):
        b.receive_data(a.data_to_send(0), 0)
        a.receive_data(b.data_to_send(0), 0)
    here, there = a.next_event(), b.next_event()
    assert here.services == there.services == offer & Service.CHANNELS
    assert here.leads != there.leads
