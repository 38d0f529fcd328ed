"""A link as an asyncio transport, with helpers for sockets and serial ports."""
