"""Receive a file from sender.py. Start this first.

python examples/receiver.py FILE localhost:9000
python examples/receiver.py FILE /dev/ttyUSB0 --baud 115200
"""

import argparse
import asyncio
import json
import os
import sys

import hamlink


async def receive(path: str, where: str, baud: int, config: hamlink.LinkConfig) -> None:
    host, _, port = where.rpartition(":")
    if port.isdigit() and "/" not in where:
        clients: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
        server = await hamlink.start_server(
            lambda *pair: clients.put_nowait(pair), host or "127.0.0.1", int(port), config=config
        )
        print("waiting on port", server.sockets[0].getsockname()[1], file=sys.stderr)
        reader, writer = await clients.get()
        server.close()
    else:
        reader, writer = await hamlink.open_serial_connection(where, baud, config=config)
        print("waiting on", where, file=sys.stderr)

    with open(path + ".part", "wb") as file:
        while block := await reader.read(65536):  # raises if any byte is missing
            file.write(block)
    os.replace(path + ".part", path)
    writer.close()
    await writer.wait_closed()
    print(json.dumps(writer.get_extra_info("hamlink_stats").as_dict(), indent=2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Receive a file from sender.py.")
    parser.add_argument("file")
    parser.add_argument("where", help="HOST:PORT to listen on, or a serial port")
    parser.add_argument("--baud", type=int, default=115200)
    parser.add_argument("--fec-only", action="store_true", help="need no return path")
    args = parser.parse_args()
    config = hamlink.LinkConfig(reliable=not args.fec_only, connect_timeout=None)
    try:
        asyncio.run(receive(args.file, args.where, args.baud, config))
    except OSError as error:  # hamlink.LinkError is one
        sys.exit(f"failed: {error}")
