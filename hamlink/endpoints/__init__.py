"""The places that commands connect to. What they have to tell the user, they log."""
