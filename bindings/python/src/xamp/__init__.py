"""Group communication through the socket of an xAMp station.

import xamp

with xamp.Client() as client:
    client.join("orders")
    client.send("orders", b"buy 10")
    for event in client:
        print(event)
"""

from ._asyncio import AsyncClient
from ._blocking import Client
from ._errors import Backlog, Disconnected, Error, Refused, SnapshotError, TimedOut, Unanswered
from ._events import (
    Event,
    Failure,
    GlobalTime,
    Message,
    OwnState,
    Removed,
    Replies,
    Snapshot,
    State,
    Stations,
    View,
)
from ._requests import JoinOptions, Qos, SendOptions

__version__ = "0.1.0"

__all__ = [
    "AsyncClient",
    "Backlog",
    "Client",
    "Disconnected",
    "Error",
    "Event",
    "Failure",
    "GlobalTime",
    "JoinOptions",
    "Message",
    "OwnState",
    "Qos",
    "Refused",
    "Removed",
    "Replies",
    "SendOptions",
    "Snapshot",
    "SnapshotError",
    "State",
    "Stations",
    "TimedOut",
    "Unanswered",
    "View",
]
