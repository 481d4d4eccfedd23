"""pMOOSBridge's stand-in: SHARE and UDPSHARE lines, between communities of the same run."""

import re
from collections.abc import Mapping

from findfix.embedded.database import Database, Receiver
from findfix.errors import InputError
from findfix.messages.message import Message
from findfix.moos.config_file import Block

_SHARE = re.compile(r"(?:([^@\[]+)@[^\[]+)?\[([^\]]+)\]->([^@]+)@[^\[]+(?:\[([^\]]*)\])?")


def connect_bridge(block: Block, home: Database, databases: Mapping[str, Database]) -> None:
    """A share with a community that is not in the run goes nowhere, as a dead link would."""
    for _, value, place in block.all("share") + block.all("udpshare"):
        share = _SHARE.fullmatch(re.sub(r"\s", "", value))
        if share is None:
            raise InputError(f"{place}: expected [NAMES] -> community@host:port [NAMES]")
        source, destination = databases.get(share[1] or home.community), databases.get(share[3])
        names = share[2].split(",")
        aliases = share[4].split(",") if share[4] else []
        if source and destination:
            for name, alias in zip(names, aliases + names[len(aliases) :], strict=False):
                source.subscribe(name, _forwarder(destination, alias))


def _forwarder(destination: Database, alias: str) -> Receiver:
    def forward(message: Message) -> None:
        if message.community != destination.community:
            destination.post(message._replace(name=alias))

    return forward
