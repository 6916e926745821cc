"""Ctrl-C, the interpreter's exit and `fork`, each in a process of its own."""

import multiprocessing
import os
import textwrap

import pytest
import tersecast
from support import LONG, next_of, private_group, run_python, texts

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs signals and fork")

PRELUDE = """
import _thread, asyncio, atexit, contextlib, multiprocessing, os, signal, sys, threading, time
import tersecast
from support import *

# A shell has a background job ignore Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)

def connect(name, **settings):
    # With this linger, only a flush gets a burst out before the process ends.
    node = tersecast.Node(name=name, group=sys.argv[1], linger=1, **settings)
    room = node.join("#bridge")
    room.wait_for_readers(1, LONG)
    return node, room

def send_burst(room):
    for number in range(100):
        room.send(str(number))

def ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

def once_waiting(action):
    # With so long an interval, the other thread cannot run until this one releases the interpreter in a wait.
    sys.setswitchinterval(LONG)
    gate = threading.Lock()
    gate.acquire()

    def act():
        with gate:
            time.sleep(0.005)
            action()

    threading.Thread(target=act).start()
    gate.release()

def pair(store=None):
    group = tersecast.MemoryGroup()
    helm = tersecast.Node(name="helm", in_memory=group, queue_bytes=1000, store=f"{store}/helm" if store else None)
    watch = tersecast.Node(name="watch", in_memory=group, store=f"{store}/watch" if store else None)
    speaking = helm.join("#bridge")
    listening = watch.join("#bridge")
    for room in (speaking, listening):
        room.wait_for_readers(1, LONG)
        drain(room)
    return group, helm, speaking, listening
"""

BURST = [str(number) for number in range(100)]


@pytest.fixture
def address():
    return private_group()


@pytest.fixture
def run(tmp_path, address):
    def run_after_prelude(source, *arguments):
        return run_python(PRELUDE + textwrap.dedent(source), address, *arguments, folder=tmp_path)

    return run_after_prelude


@pytest.fixture
def observer(address):
    """A reader, in this process, of the channel that the other process connects to."""
    return tersecast.Node(name="observer", group=address).join("#bridge")


def assert_burst_and_goodbye(observer):
    assert texts(observer, len(BURST)) == BURST
    assert next_of(tersecast.Left, observer).reason == "goodbye"


@pytest.mark.parametrize("has_store", [False, True])
def test_ctrl_c_interrupts_every_wait_and_sends_nothing(run, tmp_path, has_store):
    run(
        """
        group, helm, speaking, listening = pair(sys.argv[2])
        helm.silent = True
        sent = fill_queue(speaking)
        [watch] = speaking.members()

        def interrupt(wait):
            with contextlib.suppress(KeyboardInterrupt):
                once_waiting(ctrl_c)
                wait()
                sys.exit(f"{wait} was not interrupted")

        interrupt(speaking.recv)
        interrupt(lambda: list(speaking))
        interrupt(lambda: speaking.send("interrupted"))
        interrupt(speaking.flush)
        interrupt(speaking.receipt(0).wait)
        interrupt(lambda: speaking.wait_for_members(5))
        interrupt(lambda: speaking.request(watch, "unanswered"))
        interrupt(tersecast.Tap(group=sys.argv[1]).recv)

        async def wait_in_a_loop():
            asyncio.get_running_loop().call_soon(ctrl_c)
            await speaking.recv_async()

        with contextlib.suppress(KeyboardInterrupt):
            asyncio.run(wait_in_a_loop())
            sys.exit("the loop was not interrupted")

        helm.silent = False
        speaking.send("last")
        assert texts(listening, len(sent) + 1) == [*sent, "last"]
        """,
        tmp_path if has_store else "",
    )


@pytest.mark.parametrize("has_store", [False, True])
def test_an_event_that_comes_with_ctrl_c_is_not_lost(run, tmp_path, has_store):
    run(
        """
        group, helm, speaking, listening = pair(sys.argv[2])

        def interrupt_and_send(text):
            # This sets Python's flag without ending the system call, so the event comes in the same wait.
            _thread.interrupt_main()
            speaking.send(text)

        for text in map(str, range(20)):
            with contextlib.suppress(KeyboardInterrupt):
                once_waiting(lambda: interrupt_and_send(text))
                listening.recv()
                sys.exit("the event overtook the signal")
            assert listening.recv(LONG).text == text
        """,
        tmp_path if has_store else "",
    )


def test_ctrl_c_in_a_long_close_lets_the_process_exit(run):
    run(
        """
        group, helm, speaking, listening = pair()
        group.partition("watch")
        speaking.send("unheard")
        with contextlib.suppress(KeyboardInterrupt):
            once_waiting(ctrl_c)
            helm.close(timeout=3600)
            sys.exit("the close was not interrupted")
        """
    )


EXITS = {
    "plain": "",
    "collected": "del node, room",
    "in a cycle": "cycle = [node, room]; cycle.append(cycle); del node, room, cycle",
    "with daemon threads": """
        def keep_going(call):
            while True:
                with contextlib.suppress(Exception):
                    call()

        # The casting thread never waits. At the usual interval it costs the others 5 ms for each system call, and
        # asyncio's debug mode then reports a slow task.
        sys.setswitchinterval(0.0001)

        quiet = node.join("#quiet")
        waits = [quiet.recv, lambda: list(quiet), lambda: quiet.wait_for_members(5), lambda: quiet.cast("x")]
        waits += [lambda: asyncio.run(quiet.recv_async()), tersecast.Tap(group=sys.argv[1]).recv]
        for wait in waits:
            threading.Thread(target=wait, daemon=True).start()
            threading.Thread(target=keep_going, args=[wait], daemon=True).start()
        time.sleep(0.1)
    """,
    "in a running loop": """
        async def main():
            task = asyncio.create_task(node.join("#quiet").recv_async())
            await asyncio.sleep(0.01)
            sys.exit(0)

        asyncio.run(main())
    """,
}


@pytest.mark.parametrize("ending", EXITS.values(), ids=EXITS.keys())
def test_an_exit_flushes_and_says_goodbye(run, observer, ending):
    run('node, room = connect("helm")\nsend_burst(room)\n' + textwrap.dedent(ending))
    assert_burst_and_goodbye(observer)


def test_an_exit_handler_can_still_send(run, observer):
    run('node, room = connect("helm")\natexit.register(send_burst, room)')
    assert_burst_and_goodbye(observer)


def test_a_node_that_starts_after_the_packages_exit_handler_still_flushes(tmp_path, address, observer):
    early = 'import atexit\natexit.register(lambda: send_burst(connect("helm")[1]))\n'
    run_python(early + PRELUDE, address, folder=tmp_path)
    assert_burst_and_goodbye(observer)


def test_a_child_cannot_use_or_disturb_what_it_inherits(run, tmp_path, observer):
    output = run(
        """
        with tersecast.Node(name="helm", group=sys.argv[1], store=sys.argv[2]) as node, node.join("#bridge") as room:
            room.wait_for_readers(1, LONG)
            receipt = room.send("before")
            group = tersecast.MemoryGroup()
            threading.Thread(target=list, args=[node.join("#quiet")], daemon=True).start()

            if os.fork() == 0:
                calls = [room.recv, room.fileno, node.stats, receipt.wait, group.heal, lambda: room.send("child")]
                for call in [*calls, lambda: asyncio.run(room.recv_async()), lambda: list(room)]:
                    with contextlib.suppress(tersecast.ForkedError):
                        call()
                        sys.exit(f"{call} worked in the child")
                print(node, room)
                sys.exit(0)

            assert os.wait()[1] == 0
            room.send("after").wait(LONG)

        with tersecast.Node(name="helm", group=sys.argv[1], store=sys.argv[2]) as restarted:
            assert restarted.member == node.member
            assert restarted.join("#bridge").send("restarted").number == 2
        """,
        tmp_path / "store",
    )

    assert output == ["<tersecast.Node 'helm', closed> <tersecast.Channel '#bridge', closed>"]
    assert texts(observer, 1) == ["before"]
    # A goodbye from the child would come between the two.
    assert observer.recv(LONG).text == "after"


def test_a_store_can_be_reopened_while_a_child_lives(run, tmp_path):
    run(
        """
        node = tersecast.Node(group=sys.argv[1], store=sys.argv[2])
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[LONG], daemon=True)
        child.start()
        node.close()
        tersecast.Node(group=sys.argv[1], store=sys.argv[2]).close()
        """,
        tmp_path / "store",
    )


def test_children_of_a_busy_parent_can_start_nodes(run):
    run(
        """
        import logging
        logging.getLogger("tersecast").setLevel(logging.DEBUG)
        group, helm, speaking, listening = pair()

        def keep_sending():
            while True:
                speaking.send("busy")

        def keep_reading():
            for _ in listening:
                pass

        for work in (keep_sending, keep_reading):
            threading.Thread(target=work, daemon=True).start()

        for _ in range(5):
            if os.fork() == 0:
                _, _, speaking, listening = pair()
                speaking.send("child")
                assert asyncio.run(listening.recv_async(LONG)).text == "child"
                sys.exit(0)
            assert os.wait()[1] == 0
        speaking.send("parent").wait(LONG)
        """
    )


@pytest.mark.parametrize("in_thread", [False, True])
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_worker_of_multiprocessing_flushes_and_says_goodbye(run, observer, method, in_thread):
    run(
        f"""
        def work():
            node, room = connect("worker")
            if {in_thread}:
                threading.Timer(0.1, send_burst, [room]).start()
            else:
                send_burst(room)

        if __name__ == "__main__":
            parent = tersecast.Node(name="parent", group=sys.argv[1])
            worker = multiprocessing.get_context({method!r}).Process(target=work)
            worker.start()
            worker.join()
            assert worker.exitcode == 0
        """
    )
    assert_burst_and_goodbye(observer)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_worker_whose_first_node_starts_after_its_function_has_returned_closes_it_too(run, observer, method):
    run(
        f"""
        import multiprocessing.util

        def start_late():
            global node, room
            while not multiprocessing.util.is_exiting():
                threading.Event().wait(0.01)
            threading.Event().wait(0.1)
            node, room = connect("worker")
            send_burst(room)

        def work():
            threading.Thread(target=start_late).start()

        if __name__ == "__main__":
            worker = multiprocessing.get_context({method!r}).Process(target=work)
            worker.start()
            worker.join()
            assert worker.exitcode == 0
        """
    )
    assert_burst_and_goodbye(observer)
