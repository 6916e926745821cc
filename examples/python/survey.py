"""Asks every member that serves how much disk space it has. Start some servers, and then ask:

    python examples/python/survey.py bow --serve
    python examples/python/survey.py stern --serve
    python examples/python/survey.py helm

It shows asyncio, with requests and replies.
"""

import argparse
import asyncio
import contextlib
import shutil

import tersecast

CHANNEL = "#survey"
REPLY_SECONDS = 10


async def serve(node: tersecast.Node) -> None:
    room = node.join(CHANNEL)
    print("serving", flush=True)
    async for event in room:
        if isinstance(event, tersecast.Request):
            # Whoever asked may have gone since.
            with contextlib.suppress(tersecast.UnreachableError):
                await room.reply_async(event, f"{shutil.disk_usage('.').free} bytes free")


async def ask(room: tersecast.Channel, member: tersecast.Member) -> str:
    try:
        reply = await room.request_async(member, "disk", timeout=REPLY_SECONDS)
    except (TimeoutError, tersecast.UnreachableError, tersecast.UnsupportedError) as error:
        return f"{member}: {error}"
    return f"{member}: {reply.text!r}"


async def ask_all(node: tersecast.Node, at_least: int) -> None:
    # A member that only sends is not a reader, so nobody will ask this one.
    room = node.join(CHANNEL, send_only=True)
    await node.wait_for_discovery_async()
    await room.wait_for_readers_async(at_least)

    answers = await asyncio.gather(*(ask(room, member) for member in room.readers()))
    for answer in sorted(answers):
        print(answer)


async def main() -> None:
    parser = argparse.ArgumentParser(description=f"Ask, or answer, in the channel {CHANNEL}.")
    parser.add_argument("name")
    parser.add_argument("--serve", action="store_true", help="answer until interrupted")
    parser.add_argument("--wait-for", type=int, default=1, metavar="N", help="ask once this many members serve")
    parser.add_argument("--interface", help="such as eth0; without it, nothing leaves the host")
    parser.add_argument("--group", help="the multicast address and port")
    options = parser.parse_args()

    async with tersecast.Node(name=options.name, interface=options.interface, group=options.group) as node:
        if options.serve:
            await serve(node)
        else:
            await ask_all(node, options.wait_for)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main())
