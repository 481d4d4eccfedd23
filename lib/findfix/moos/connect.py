"""Chooses between the two MOOSDB clients."""

import os

from findfix.errors import InputError
from findfix.moos.client import Client
from findfix.moos.socket_client import SocketClient


def client_class() -> type[Client]:
    """pymoos where it imports, else ours. FINDFIX_MOOS_CLIENT=pymoos or socket insists on one."""
    wanted = os.environ.get("FINDFIX_MOOS_CLIENT", "")
    if wanted not in ("", "pymoos", "socket"):
        raise InputError(f"FINDFIX_MOOS_CLIENT is {wanted!r}: use pymoos or socket")
    if wanted == "socket":
        return SocketClient
    try:
        from findfix.moos.pymoos_client import PymoosClient
    except ImportError as error:
        if wanted:
            raise InputError(f"FINDFIX_MOOS_CLIENT asks for pymoos: {error}") from None
        return SocketClient
    return PymoosClient
