"""Sending and receiving with the blocking calls."""

import array
import select
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import tersecast
from support import LONG, SHORT, drain, fill_queue, next_of, texts, wait_until
from tersecast import Delivery, Message


def test_each_class_arrives_with_its_fields(helm, speaking, listening):
    before = time.time()
    speaking.send("Kurs 270°")
    message = next_of(Message, listening)
    assert (message.sender, message.channel, message.number) == (helm.member, "#bridge", 0)
    assert (message.text, message.payload) == ("Kurs 270°", "Kurs 270°".encode())
    assert (message.delivery, message.key, message.is_history) == (Delivery.RELIABLE, None, False)
    assert message.sent_at == pytest.approx(before, abs=LONG)

    speaking.try_publish("cursor", b"\xff")
    message = next_of(Message, listening)
    assert (message.delivery, message.key, message.payload, message.text) == (Delivery.LATEST, "cursor", b"\xff", None)

    speaking.try_cast("")
    message = next_of(Message, listening)
    assert (message.delivery, message.payload, message.sent_at) == (Delivery.BEST_EFFORT, b"", None)


@pytest.mark.parametrize(
    "payload",
    [bytearray(b"abc"), memoryview(b"a-b-c")[::2], array.array("d", [1.5]), bytes(range(256)) * 2000],
    ids=type,
)
def test_any_buffer_can_be_sent(speaking, listening, payload):
    speaking.send(payload)
    assert next_of(Message, listening).payload == bytes(payload)


def test_a_stream_longer_than_the_queue_arrives_in_order_despite_loss(group, speaking, listening):
    group.set_loss(0.1)
    lines = [f"line {number}" for number in range(1000)]
    for line in lines:
        speaking.send(line)
    assert texts(listening, len(lines)) == lines


def test_a_full_queue_refuses_and_sends_nothing(helm, speaking, listening):
    helm.silent = True
    assert helm.silent
    sent = fill_queue(speaking)
    with pytest.raises(tersecast.QueueFullError) as caught:
        speaking.send("refused", timeout=SHORT)
    assert isinstance(caught.value, TimeoutError)

    helm.silent = False
    speaking.send("last")
    assert texts(listening, len(sent) + 1) == [*sent, "last"]


def test_a_batch_has_one_receipt(watch, speaking, listening):
    numbers = speaking.try_send_all(["a", b"bc", "def"])
    progress = speaking.receipt(numbers).wait(LONG)

    assert numbers == range(3)
    assert (progress.confirmed, progress.bytes) == ((watch.member,), 6)
    assert speaking.receipt(1).progress().bytes == 2
    assert texts(listening, 3) == ["a", "bc", "def"]


def test_latest_values_come_and_go(helm, speaking, listening):
    for key, value in [("b", "1"), ("a", "2"), ("b", "3")]:
        speaking.publish(key, value)
    speaking.flush(LONG)
    assert [(value.key, value.text) for value in listening.latest()] == [("a", "2"), ("b", "3")]

    speaking.unpublish("a")
    removed = next_of(tersecast.Removed, listening)
    assert (removed.sender, removed.key) == (helm.member, "a")
    assert [value.key for value in listening.latest()] == ["b"]


def test_waits_for_confirmation_name_who_is_missing(group, watch, speaking, listening):
    group.partition("watch")
    receipt = speaking.send("Man overboard")
    for wait in (receipt.wait, speaking.flush, lambda timeout: receipt.wait_for("watch", timeout)):
        with pytest.raises(tersecast.UnconfirmedError, match="not confirmed by watch") as caught:
            wait(SHORT)
        assert caught.value.names == ("watch",)
    assert receipt.progress().pending == (watch.member,)
    assert speaking.awaited() == [watch.member]

    group.heal()
    assert receipt.wait_for(["WATCH"], LONG) == tersecast.Progress(
        is_sent=True, confirmed=(watch.member,), pending=(), missed=(), bytes=13, bytes_sent=13, bytes_confirmed=13
    )


def test_history_can_be_sorted(start, speaking):
    lines = [f"line {number}" for number in range(20)]
    for line in lines:
        speaking.send(line)
    speaking.flush(LONG)

    history = []
    for event in start("late").join("#bridge", history=True):
        if isinstance(event, Message):
            history.append(event)
        if isinstance(event, tersecast.CaughtUp):
            break
    assert all(message.is_history for message in history)
    assert [message.text for message in tersecast.sort_messages(reversed(history))] == lines


def test_a_member_that_only_sends_is_not_a_reader(start, watch, speaking, listening):
    sensor = start("sensor")
    with sensor.join("#bridge", send_only=True):
        speaking.wait_for_members(2, LONG)
        assert set(speaking.members()) == {watch.member, sensor.member}
        assert speaking.readers() == [watch.member]


def test_one_member_is_sent_to_and_asked(helm, watch, speaking, listening):
    assert speaking.send_to(watch.member, "psst").wait(LONG).confirmed == (watch.member,)
    speaking.try_send_to(watch.member.id, "again")
    assert [next_of(tersecast.Direct, listening).text for _ in range(2)] == ["psst", "again"]

    with ThreadPoolExecutor() as pool:
        asked = pool.submit(speaking.request, watch.member, "depth?", LONG)
        request = next_of(tersecast.Request, listening)
        listening.try_reply(request, "12 m")
    assert (request.sender, request.text) == (helm.member, "depth?")
    assert (asked.result().sender, asked.result().text) == (watch.member, "12 m")

    with pytest.raises(TimeoutError, match="the reply"):
        speaking.request(watch.member, "unanswered", SHORT)
    with pytest.raises(tersecast.UnreachableError):
        speaking.send_to("0123456789abcdef", "nobody")


def test_a_subscription_names_each_channel_and_can_reply(helm, watch):
    with watch.subscribe("#ship/*") as ship, ThreadPoolExecutor() as pool:
        rooms = [helm.join(name) for name in ("#ship/gps", "#ship/log", "#shore")]
        for room in rooms[:2]:
            room.wait_for_readers(1, LONG)
            room.send("hello")
            assert next_of(Message, ship).channel == room.name
        assert helm.channels() == ["#ship/gps", "#ship/log", "#shore"]
        assert helm.channels("*/gps") == ["#ship/gps"]

        asked = pool.submit(rooms[0].request, watch.member, "there?", LONG)
        ship.reply(next_of(tersecast.Request, ship), "yes")
        assert asked.result().text == "yes"
    assert repr(ship) == "<tersecast.Subscription '#ship/*', closed>"


def test_closing_leaves_the_channel_though_objects_remain(watch, speaking, listening):
    receipt = listening.send("going")
    events = iter(listening)
    with pytest.raises(TimeoutError) as _kept_traceback:
        listening.wait_for_members(5, SHORT)
    listening.close()
    listening.close()

    left = next_of(tersecast.Left, speaking)
    assert (left.member, left.reason) == (watch.member, tersecast.Departure.GOODBYE)
    assert receipt.wait(LONG).is_sent
    assert listening.closed and list(events) == []
    with pytest.raises(tersecast.ClosedError, match="the channel has been closed"):
        listening.send("gone")


@pytest.mark.parametrize("closing", ["channel", "node"])
def test_closing_ends_the_waits_of_other_threads(watch, listening, closing):
    with ThreadPoolExecutor() as pool:
        loop = pool.submit(list, listening)
        waits = [pool.submit(listening.recv), pool.submit(listening.wait_for_members, 5)]
        wait_until(lambda: all(job.running() for job in [loop, *waits]))
        (listening if closing == "channel" else watch).close()

        assert loop.result(LONG) == []
        for wait in waits:
            assert isinstance(wait.exception(LONG), tersecast.ClosedError)


def test_threads_share_a_channel(speaking, listening):
    with ThreadPoolExecutor(4) as pool:
        shares = [pool.submit(texts, listening, 250) for _ in range(4)]
        for number in range(1000):
            speaking.send(str(number))
    assert sorted(int(text) for share in shares for text in share.result()) == list(range(1000))


def test_the_descriptor_is_readable_while_events_wait(watch, speaking, listening):
    def is_readable(timeout):
        return select.select([listening], [], [], timeout)[0] == [listening]

    assert not is_readable(0)
    speaking.send("one")
    speaking.send("two").wait(LONG)
    for text in ("one", "two"):
        assert is_readable(LONG)
        assert listening.try_recv().text == text

    # A wake-up for those events may still be on its way.
    wait_until(lambda: drain(listening) == [] and not is_readable(0))

    watch.close()
    assert is_readable(LONG)
    with pytest.raises(tersecast.ClosedError):
        listening.try_recv()


def test_events_match_and_show_themselves(helm, speaking, listening):
    speaking.send("x" * 100)
    speaking.flush(LONG)
    speaking.publish("cursor", "1")
    speaking.flush(LONG)
    helm.close()
    events = [listening.recv(LONG) for _ in range(3)]

    member = f"Member(name='helm', id='{helm.member.id}')"
    assert [repr(event) for event in events] == [
        f"Message(channel='#bridge', sender={member}, payload=b'{'x' * 80}'... (100 bytes), "
        "delivery='reliable', number=0)",
        f"Message(channel='#bridge', sender={member}, payload=b'1', delivery='latest', number=0, key='cursor')",
        f"Left(channel='#bridge', member={member}, reason=<Departure.GOODBYE: 'goodbye'>)",
    ]
    match events:
        case [_, Message(tersecast.Member(name="helm"), b"1", key="cursor"), tersecast.Left(who, "goodbye")]:
            assert who == helm.member
        case _:
            pytest.fail("the events do not match")


def test_a_lost_best_effort_message_is_a_gap(start, group, watch):
    listening = watch.join("#bridge")
    speaking = start("helm").join("#bridge")
    speaking.wait_for_readers(1, LONG)
    speaking.cast("first")
    next_of(Message, listening)

    group.partition("watch")
    speaking.cast("lost")
    speaking.flush(LONG)
    group.heal()
    speaking.cast("last")

    gap = next_of(tersecast.Gap, listening)
    assert (gap.sender.name, gap.numbers, gap.count, gap.delivery) == ("helm", range(1, 2), 1, Delivery.BEST_EFFORT)
