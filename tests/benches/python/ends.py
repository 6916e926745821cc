"""One end of a two-way connection on loopback, for each library that is compared.

Each delivers reliably and in order, and is used in the plain way that its own manual shows.
"""

import json
import time
from collections.abc import Callable, Iterator
from typing import Protocol

import tersecast
import zenoh
import zmq

# The first end listens on these. They are below the range that Linux hands out.
ZEROMQ_ADDRESSES = ("tcp://127.0.0.1:28471", "tcp://127.0.0.1:28472")
ZENOH_ADDRESS = "tcp/127.0.0.1:28473"
TERSECAST_GROUP = "239.254.0.1:28474"

CONNECT_SECONDS = 60


class End(Protocol):
    """An end is made with whether it is the first of the two. Once both exist, neither loses a message."""

    send: Callable[[bytes], object]

    def payloads(self) -> Iterator[bytes]:
        """Yields what the other end sends."""

    def close(self) -> None: ...


class Tersecast:
    def __init__(self, is_first: bool) -> None:
        self.node = tersecast.Node(group=TERSECAST_GROUP)
        self.room = self.node.join("#bench")
        self.room.wait_for_readers(1, CONNECT_SECONDS)
        self.send: Callable[[bytes], object] = self.room.send

    def payloads(self) -> Iterator[bytes]:
        for event in self.room:
            if isinstance(event, tersecast.Message):
                yield event.payload

    def close(self) -> None:
        self.node.close()


class ZeroMq:
    """XPUB and SUB over TCP. XPUB is PUB that can wait for a subscriber, and can block instead of dropping."""

    def __init__(self, is_first: bool) -> None:
        self.context = zmq.Context()
        self.publisher = self.context.socket(zmq.XPUB)
        self.publisher.setsockopt(zmq.XPUB_NODROP, 1)
        self.subscriber = self.context.socket(zmq.SUB)
        self.subscriber.subscribe(b"")

        if is_first:
            self.publisher.bind(ZEROMQ_ADDRESSES[0])
            self.subscriber.bind(ZEROMQ_ADDRESSES[1])
        else:
            self.subscriber.connect(ZEROMQ_ADDRESSES[0])
            self.publisher.connect(ZEROMQ_ADDRESSES[1])

        # A bound subscriber sends its subscription only while it is being used.
        while not self.publisher.poll(10):
            self.subscriber.poll(0)
        self.send: Callable[[bytes], object] = self.publisher.send

    def payloads(self) -> Iterator[bytes]:
        while True:
            yield self.subscriber.recv()

    def close(self) -> None:
        self.context.destroy()


class Zenoh:
    """Two peers over TCP, with scouting off. The publisher blocks instead of dropping."""

    def __init__(self, is_first: bool) -> None:
        config = zenoh.Config()
        config.insert_json5("scouting/multicast/enabled", "false")
        config.insert_json5("scouting/gossip/enabled", "false")
        config.insert_json5("listen/endpoints", json.dumps([ZENOH_ADDRESS] if is_first else []))
        config.insert_json5("connect/endpoints", json.dumps([] if is_first else [ZENOH_ADDRESS]))
        self.session = zenoh.open(config)

        self.subscriber = self.session.declare_subscriber(f"bench/{not is_first}")
        self.publisher = self.session.declare_publisher(
            f"bench/{is_first}", congestion_control=zenoh.CongestionControl.BLOCK
        )
        # The stubs say that the status is a bool, but it is an object that is always true.
        while not self.publisher.matching_status.matching:  # type: ignore[attr-defined]
            time.sleep(0.01)
        self.send: Callable[[bytes], object] = self.publisher.put

    def payloads(self) -> Iterator[bytes]:
        for sample in self.subscriber:
            yield sample.payload.to_bytes()

    def close(self) -> None:
        self.session.close()  # type: ignore[no-untyped-call]


# In the order of the report. The ratios are to the first.
ENDS: dict[str, Callable[[bool], End]] = {"tersecast": Tersecast, "pyzmq": ZeroMq, "eclipse-zenoh": Zenoh}
