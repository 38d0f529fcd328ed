"""The reliable link: a handshake, then acknowledgements, resends and flow control."""
