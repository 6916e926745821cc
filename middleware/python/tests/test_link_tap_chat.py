"""Links, taps and chat."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
import tersecast
from support import LONG, SHORT, drain, next_of, private_group, texts
from tersecast import chat


def test_a_link_is_driven_by_a_thread_one_way_and_a_task_the_other(group, speaking):
    far_group = tersecast.MemoryGroup()
    near = tersecast.Link(name="near", in_memory=group, exclude="#private*")
    far = tersecast.Link(name="far", in_memory=far_group, capacity=1_000_000)

    def carry_out():
        while True:
            far.receive(near.transmit())

    async def carry_back():
        while True:
            near.receive(await far.transmit_async())

    with ThreadPoolExecutor() as pool, near, far:
        carriers = [pool.submit(carry_out), pool.submit(asyncio.run, carry_back())]
        near.reconnected()
        listening = tersecast.Node(name="shore", in_memory=far_group).join("#bridge")
        while next_of(tersecast.Joined, speaking).member.name != "shore":
            pass

        speaking.send("ETA 0600").wait_for("shore", LONG)
        assert texts(listening, 1) == ["ETA 0600"]
        assert near.stats().members == 1 and not near.receive(b"noise")
        assert near.recv_notice(LONG).kind == "dropping_from_line"
        with pytest.raises(TimeoutError):
            asyncio.run(far.recv_notice_async(SHORT))

    assert near.closed
    assert [type(carrier.exception()) for carrier in carriers] == [tersecast.ClosedError] * 2


def test_a_tap_loses_nothing_to_timeouts():
    address = private_group()
    with tersecast.Tap(group=address, verbatim=True) as tap:
        assert (tap.open_interfaces(), tap.notices()) == (1, [])

        for datagram in (b"first", b"second"):
            with pytest.raises(TimeoutError):
                asyncio.run(tap.recv_async(0.001))
            assert tap.send(datagram)
            received, (host, _port) = tap.recv(LONG)
            assert (received, host) == (datagram, "127.0.0.1")

    with pytest.raises(tersecast.ClosedError, match="the tap"):
        tap.recv()


def test_a_chat_has_rooms_topics_presence_and_direct_messages(helm, watch):
    with chat.Chat(helm) as one, chat.Chat(watch) as other:
        one.join("#bridge")
        one.set_status("steering")
        other.watch("helm")
        while next_of(chat.Presence, other).status != "steering":
            pass
        assert other.status(helm.member) == "steering"
        assert other.everyone() == other.reachable() == [helm.member]

        one.watch("watch")
        next_of(chat.Presence, one)
        one.invite(watch.member, "#bridge")
        assert next_of(chat.Invited, other) == chat.Invited(helm.member, "#bridge")
        other.join("#bridge")
        one.set_topic("#bridge", "Fog")
        assert next_of(chat.Topic, other) == other.topic("#bridge") == chat.Topic("#bridge", "Fog", "helm")

        one.say("#bridge", "Slow ahead")
        said = next_of(tersecast.Message, other)
        assert (said.channel, said.text, other.who("#bridge")) == ("#bridge", "Slow ahead", [helm.member])
        one.tell(watch.member, "Coffee?")
        assert next_of(chat.Told, other).text == "Coffee?"

        one.set_invisible(True)
        assert next_of(chat.Presence, other) == chat.Presence(helm.member, None)
        assert not any(isinstance(event, chat.Told) for event in drain(one))
        one.leave("#bridge")
        with pytest.raises(ValueError, match="has not been joined"):
            one.say("#bridge", "gone")
    assert list(other) == []


def test_a_waiting_task_hears_a_room_that_is_joined_meanwhile(watch, speaking):
    async def first_message(client):
        async for event in client:
            if isinstance(event, tersecast.Message):
                return event.text

    async def main():
        async with chat.Chat(watch) as client, asyncio.timeout(LONG):
            reading = asyncio.create_task(first_message(client))
            await asyncio.sleep(0)
            client.join("#bridge")
            speaking.send("Welcome")
            return await reading

    assert asyncio.run(main()) == "Welcome"
