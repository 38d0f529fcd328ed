"""Send a file to receiver.py.

python examples/sender.py FILE localhost:9000
python examples/sender.py FILE /dev/ttyUSB0 --baud 115200
"""

import argparse
import asyncio
import json
import sys

import hamlink


async def send(path: str, where: str, baud: int, config: hamlink.LinkConfig) -> None:
    host, _, port = where.rpartition(":")
    with open(path, "rb") as file:
        if port.isdigit() and "/" not in where:
            _, writer = await hamlink.open_connection(host or "127.0.0.1", int(port), config=config)
        else:
            _, writer = await hamlink.open_serial_connection(where, baud, config=config)
        try:
            while block := file.read(65536):
                writer.write(block)
                await writer.drain()
        except BaseException:
            writer.transport.abort()  # close() would pass half a file off as whole
            raise
    writer.close()
    await writer.wait_closed()  # raises if anything was not delivered
    print(json.dumps(writer.get_extra_info("hamlink_stats").as_dict(), indent=2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Send a file to receiver.py.")
    parser.add_argument("file")
    parser.add_argument("where", help="HOST:PORT, or a serial port")
    parser.add_argument("--baud", type=int, default=115200)
    parser.add_argument("--fec-only", action="store_true", help="need no return path")
    args = parser.parse_args()
    config = hamlink.LinkConfig(reliable=not args.fec_only)
    try:
        asyncio.run(send(args.file, args.where, args.baud, config))
    except OSError as error:  # hamlink.LinkError is one
        sys.exit(f"failed: {error}")
