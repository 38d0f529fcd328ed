"""The one-way link, which users know as FEC-only: no handshake and no return path."""
