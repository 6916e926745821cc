"""The smallest chat. Run this in two terminals, and type:

    python examples/python/chat.py helm
    python examples/python/chat.py lookout

It shows the blocking calls: how to start a node, join a channel, send reliable messages and read events.
"""

import argparse
import contextlib
import sys
import threading

import tersecast


def printable(text: str) -> str:
    """Escapes text from the network, so that it can neither drive the terminal nor forge a line."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def print_events(room: tersecast.Channel) -> None:
    # The loop ends when the node closes.
    for event in room:
        match event:
            case tersecast.Message(sender, payload):
                line = f"<{sender}> {payload.decode(errors='replace')}"
            case tersecast.Joined(member):
                line = f"* {member} is here"
            case tersecast.Left(member):
                line = f"* {member} has left"
            case tersecast.Gap(sender, count=count):
                line = f"* {count} messages from {sender} were lost"
            case tersecast.Notice(text=text):
                line = f"* {text}"
            case _:
                continue
        print(printable(line), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Chat in the channel #chat.")
    parser.add_argument("name")
    parser.add_argument("--interface", help="such as eth0; without it, nothing leaves the host")
    parser.add_argument("--group", help="the multicast address and port")
    options = parser.parse_args()

    with tersecast.Node(name=options.name, interface=options.interface, group=options.group) as node:
        room = node.join("#chat", history=True)

        # Waiting for events and waiting for the keyboard both block, so each has a thread.
        threading.Thread(target=print_events, args=[room]).start()
        for line in sys.stdin:
            room.send(line.rstrip("\n"))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
