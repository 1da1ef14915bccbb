"""This extension makes the build fail if any part of it tries to use the network."""

import sys

_NETWORK_EVENTS = {"socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"}


def refuse_network(event: str, arguments: tuple) -> None:
    """Stop the build at an audit event that opens a connection or looks up a host."""
    if event in _NETWORK_EVENTS:
        # Libraries catch ordinary errors around their downloads and carry on, but they let an exit through.
        sys.exit(f"The site must build without a network, but the build called {event} with {arguments}.")


def setup(app) -> None:
    sys.addaudithook(refuse_network)
