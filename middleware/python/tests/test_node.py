"""A node's life, its store, what it reports, and its log."""

import copy
import dataclasses
import gc
import logging
import pickle
import threading
import urllib.request

import pytest
import tersecast
from support import LONG, SHORT, next_of, private_group, texts, wait_until


def test_members_are_values(helm, watch, listening):
    [seen] = watch.members()
    assert seen == helm.member and hash(seen) == hash(helm.member)
    assert seen != watch.member and seen != "helm"
    assert sorted([helm.member, watch.member]) == sorted([watch.member, helm.member])
    assert (str(seen), len(seen.id), seen.is_link, seen.is_called("HELM")) == ("helm", 16, False, True)
    assert (watch.members("#bridge"), watch.members("#galley")) == ([seen], [])


def test_the_reports_count_what_was_sent(helm, watch, speaking, listening):
    speaking.send("Coming to 270").wait(LONG)

    stats = helm.stats()
    assert stats.traffic[tersecast.Delivery.RELIABLE] == tersecast.Traffic(sent=1, received=0, lost=0, queued=0)
    assert sum(tally.raw_bytes for tally in stats.coded.values()) >= len("Coming to 270")
    assert stats.members == 1 and stats.datagrams_sent > 0 and stats.drops["malformed"] == 0

    [peer] = watch.peers()
    assert (peer.member, peer.channels, peer.is_link) == (helm.member, ("#bridge",), False)


def test_a_node_on_loopback_has_an_interface_and_metrics():
    with tersecast.Node(group=private_group(), metrics=("127.0.0.1", 0)) as node:
        node.wait_for_discovery(LONG)
        [interface] = node.interfaces()
        assert (interface.name, interface.trouble) == ("loopback", None)

        host, port = node.metrics_address
        without_proxies = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxies.open(f"http://{host}:{port}/metrics", timeout=LONG) as page:
            assert b"tersecast_" in page.read()
        with pytest.raises(tersecast.ResourceError, match="cannot serve metrics"):
            tersecast.Node(group=private_group(), metrics=node.metrics_address)


def test_a_notice_is_an_event_and_a_log_line(caplog):
    with tersecast.Node(name="helm", group=private_group(), interface="absent0") as node:
        notice = next_of(tersecast.Notice, node.join("#bridge"))

    assert (notice.kind, notice.details["interface"]) == ("interface_down", "absent0")
    assert str(notice).startswith("waiting for absent0")
    wait_until(lambda: any(notice.text in message for message in caplog.messages))
    assert {(record.name, record.levelname) for record in caplog.records} == {("tersecast", "WARNING")}


def test_debug_lines_name_the_member_and_have_no_payload(caplog, start):
    caplog.set_level(logging.DEBUG, logger="tersecast")
    with start("purser") as node:
        node.join("#bridge").send("the combination")

    wait_until(lambda: any("purser" in line and "closed node" in line for line in caplog.messages))
    assert "the combination" not in caplog.text


def test_a_close_with_a_timeout_names_who_has_not_confirmed(group, helm, speaking, listening):
    group.partition("watch")
    speaking.send("unheard")
    with pytest.raises(tersecast.UnconfirmedError, match="watch"):
        helm.close(SHORT)

    helm.close(SHORT)
    assert helm.closed and speaking.closed and repr(helm) == "<tersecast.Node 'helm', closed>"
    with pytest.raises(tersecast.ClosedError, match="the node has been closed"):
        helm.join("#galley")


def test_a_second_close_keeps_to_its_own_timeout(group, helm, speaking, listening):
    group.partition("watch")
    speaking.send("slow")
    first = threading.Thread(target=helm.close, args=[LONG])
    first.start()
    wait_until(lambda: helm.closed)

    # The first close lasts until the partition ends.
    with pytest.raises(TimeoutError, match="the close"):
        helm.close(0)
    helm.close()

    group.heal()
    first.join()
    assert texts(listening, 1) == ["slow"]


def test_a_store_can_be_opened_again_as_soon_as_its_node_has_been_dropped(tmp_path, start):
    numbers = [start("log", store=tmp_path).join("#bridge").send("entry").number for _ in range(3)]
    assert numbers == [0, 1, 2]


def test_members_and_events_can_be_copied(watch, speaking, listening):
    progress = speaking.send("copy").wait(LONG)
    message = next_of(tersecast.Message, listening)
    assert copy.deepcopy([message])[0].text == copy.copy(message).text == "copy"
    assert dataclasses.asdict(progress)["confirmed"][0] == watch.member


def test_a_channel_keeps_its_node_and_the_last_reference_closes_it(start, watch):
    listening = watch.join("#bridge")
    speaking = start("helm").join("#bridge")
    gc.collect()
    speaking.wait_for_readers(1, LONG)
    speaking.send("still here")
    del speaking

    assert texts(listening, 1) == ["still here"]
    assert next_of(tersecast.Left, listening).reason == "goodbye"


def test_collecting_a_node_does_not_wait_for_its_close(group, start, listening):
    room = start("cook").join("#bridge")
    room.wait_for_readers(2, LONG)
    group.partition("cook")
    room.send("Dinner")

    # The close lasts until the partition ends. Had this waited, the message would have been given up.
    del room
    group.heal()
    assert texts(listening, 1) == ["Dinner"]


def test_a_store_delivers_again_what_was_not_taken(tmp_path, start, speaking):
    with start("log", store=tmp_path) as node:
        assert node.store_folder == tmp_path
        with pytest.raises(tersecast.StoreError) as caught:
            start("twin", store=tmp_path)
        assert caught.value.path == tmp_path

        room = node.join("#bridge")
        room.take_explicitly()
        speaking.wait_for_readers(1, LONG)
        speaking.send("written")
        speaking.send("dropped").wait(LONG)
        written = next_of(tersecast.Message, room)
        room.mark_taken(written)
        assert texts(room, 1) == ["dropped"]

        with pytest.raises(ValueError, match="came through #bridge, not #galley"):
            node.join("#galley").mark_taken(written)
        room.send("stored").wait(LONG)

    # The first node's objects still exist, and must not keep the store open.
    with start("log", store=tmp_path) as restarted:
        assert restarted.member == node.member
        assert texts(restarted.join("#bridge"), 1) == ["dropped"]


def test_an_event_is_marked_through_any_spelling_of_its_channel(start, tmp_path):
    speaking = start("helm").join("#straße")
    with start("log", store=tmp_path) as node:
        room = node.join("#straße")
        room.take_explicitly()
        speaking.wait_for_readers(1, LONG)
        speaking.send("closed")
        event = next_of(tersecast.Message, room)

        with pytest.raises(ValueError, match="came through"):
            node.join("#strase").mark_taken(event)
        node.join("#STRASSE").mark_taken(event)


def test_only_members_with_the_key_are_heard(start):
    key = tersecast.generate_key()
    speaking = start("helm", key=key).join("#bridge")
    listening = start("watch", key=[bytes.fromhex(key), tersecast.generate_key()]).join("#bridge")
    outside = start("stranger").join("#bridge")

    speaking.wait_for_readers(1, LONG)
    speaking.send("secret")
    assert texts(listening, 1) == ["secret"]
    assert next_of(tersecast.Notice, outside).details["reason"] == "sealed"
    assert outside.members() == []


def test_an_error_survives_the_way_to_another_process():
    error = pickle.loads(pickle.dumps(tersecast.UnconfirmedError("not confirmed by watch", ["watch"])))
    assert (str(error), error.names) == ("not confirmed by watch", ("watch",))
