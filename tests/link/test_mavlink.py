"""An autopilot's telemetry and a ground station's commands, as pymavlink makes and reads them."""

import asyncio

import pytest
from pymavlink.dialects.v20 import common as mavlink

from hamlink import LinkConfig
from hamlink.testing import BitFlips, Channel, Injector, UartNoise, connect, virtual_time

from ..support import now

SECONDS, TICKS_PER_SECOND, BAUD = 20, 20, 57600


def telemetry(tick):
    """Sixty messages a second, and a heartbeat."""
    ms, angle = 1000 * tick // TICKS_PER_SECOND, tick / 100
    yield mavlink.MAVLink_attitude_message(ms, angle, -angle, 2 * angle, 0.1, 0.2, 0.3)
    yield mavlink.MAVLink_global_position_int_message(ms, 473977420, 85455940, *[tick + 1] * 6)
    yield mavlink.MAVLink_vfr_hud_message(12.5, 11.0, tick % 360, 55, 488 + angle, 0.5)
    if not tick % TICKS_PER_SECOND:
        yield mavlink.MAVLink_heartbeat_message(2, 3, 81, 0, 4, 3)


async def autopilot(end, sent):
    mav = mavlink.MAVLink(end.writer, srcSystem=1)
    mav.set_send_callback(lambda message: sent.append((now(), message.get_msgbuf())))

    async def obey():
        while data := await end.reader.read(4096):
            for command in mav.parse_buffer(data) or []:
                mav.command_ack_send(command.command, mavlink.MAV_RESULT_ACCEPTED)

    obeying = asyncio.create_task(obey())
    for tick in range(SECONDS * TICKS_PER_SECOND):
        for message in telemetry(tick):
            mav.send(message)
        await asyncio.sleep(1 / TICKS_PER_SECOND)
    await obeying
    end.writer.write_eof()


async def ground_station(end, received):
    """Answers each heartbeat with a command. The parser raises on a bad checksum."""
    mav, commands = mavlink.MAVLink(end.writer, srcSystem=255), 0
    while data := await end.reader.read(4096):
        for message in mav.parse_buffer(data) or []:
            received.append((now(), message))
            if message.get_type() == "HEARTBEAT":
                mav.command_long_send(1, 1, mavlink.MAV_CMD_REQUEST_MESSAGE, 0, 148, *[0] * 6)
                if (commands := commands + 1) == SECONDS:
                    end.writer.write_eof()


@pytest.mark.parametrize("fault", [BitFlips(1e-3), UartNoise(1e-3)], ids=repr)
@pytest.mark.parametrize("burst_bits", [32, 0])
@virtual_time
async def test_every_message_arrives_in_good_time(fault, burst_bits):
    channel, sent, received = Channel(fault, baud=BAUD, delay=0.02), [], []
    async with connect(channel, config=LinkConfig(burst_bits=burst_bits)) as pair:
        await asyncio.sleep(1)
        await asyncio.gather(autopilot(pair.a, sent), ground_station(pair.b, received))
        assert pair.a.stats.wire_bytes_sent < 0.75 * SECONDS * BAUD / 10

    assert [message.get_msgbuf() for _, message in received] == [wire for _, wire in sent]
    assert sum(message.get_type() == "COMMAND_ACK" for _, message in received) == SECONDS
    delays = sorted(got - at for (at, _), (got, _) in zip(sent, received, strict=True))
    assert delays[len(delays) // 2] < 0.1
    assert delays[-1] < 1

    bare = Injector(channel)
    assert sum(bare.apply(wire) + bare.idle() != wire for _, wire in sent) > len(sent) / 5
