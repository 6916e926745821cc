"""Moves a pointer in a circle, and shows where everyone else's is. Run this in two terminals:

    python examples/python/cursors.py helm
    python examples/python/cursors.py lookout

It shows latest values in an app that draws frames. It never waits for the network, and reads no events.
"""

import argparse
import contextlib
import json
import math
import time

import tersecast

FRAME_SECONDS = 0.25
RADIUS = 100


def draw(board: tersecast.Channel) -> None:
    for value in board.latest():
        # Any member may publish anything, so check what has come.
        with contextlib.suppress(ValueError, RecursionError):
            match value.key, json.loads(value.payload):
                case "cursor", {"x": int(x), "y": int(y)}:
                    print(f"{value.sender} is at {x}, {y}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Share a pointer in the channel #cursors.")
    parser.add_argument("name")
    parser.add_argument("--interface", help="such as eth0; without it, nothing leaves the host")
    parser.add_argument("--group", help="the multicast address and port")
    options = parser.parse_args()

    with tersecast.Node(name=options.name, interface=options.interface, group=options.group) as node:
        board = node.join("#cursors")
        while True:
            angle = time.monotonic()
            position = {"x": round(RADIUS * math.cos(angle)), "y": round(RADIUS * math.sin(angle))}
            # The node learns the shape of this JSON, and then sends little more than the two numbers.
            board.try_publish("cursor", json.dumps(position))

            draw(board)
            time.sleep(FRAME_SECONDS)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
