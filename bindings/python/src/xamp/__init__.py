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
from ._directory import (
    AgreedView,
    Change,
    DirectoryEvent,
    FilterIn,
    FilterOut,
    Listing,
    Member,
    Members,
    Unregistered,
    Unwatched,
)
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
from ._requests import JoinOptions, Qos, RegisterOptions, SendOptions
from ._roster import Roster

__version__ = "0.1.0"

__all__ = [
    "AgreedView",
    "AsyncClient",
    "Backlog",
    "Change",
    "Client",
    "DirectoryEvent",
    "Disconnected",
    "Error",
    "Event",
    "Failure",
    "FilterIn",
    "FilterOut",
    "GlobalTime",
    "JoinOptions",
    "Listing",
    "Member",
    "Members",
    "Message",
    "OwnState",
    "Qos",
    "Refused",
    "RegisterOptions",
    "Removed",
    "Replies",
    "Roster",
    "SendOptions",
    "Snapshot",
    "SnapshotError",
    "State",
    "Stations",
    "TimedOut",
    "Unanswered",
    "Unregistered",
    "Unwatched",
    "View",
]
