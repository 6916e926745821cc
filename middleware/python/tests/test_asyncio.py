"""The asyncio calls, on the usual loop and on one that cannot watch a descriptor."""

import asyncio
import gc
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import tersecast
from support import LONG, SHORT, fill_queue, next_of, texts


class ProactorLikeLoop(asyncio.SelectorEventLoop):
    """Like Windows' usual loop, it has `sock_recv` but no `add_reader`."""

    def add_reader(self, *arguments):
        raise NotImplementedError


@pytest.fixture(params=[asyncio.new_event_loop, ProactorLikeLoop], ids=["usual", "proactor"])
def run(request):
    """Runs a coroutine on a loop of its own, and checks that no task or error is left."""

    async def checked(coroutine):
        errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
        async with asyncio.timeout(LONG):
            result = await coroutine
        await asyncio.sleep(0)
        assert asyncio.all_tasks() == {asyncio.current_task()} and errors == []
        return result

    def run_coroutine(coroutine):
        with asyncio.Runner(loop_factory=request.param) as runner:
            return runner.run(checked(coroutine))

    return run_coroutine


async def read_texts(receiver, count):
    read = []
    async for event in receiver:
        if isinstance(event, tersecast.Message):
            read.append(event.text)
        if len(read) == count:
            break
    return read


def test_every_wait_has_an_async_form_that_starts_no_thread(run, helm, watch):
    async def main():
        threads = threading.enumerate()
        async with helm, helm.join("#bridge") as speaking, watch.subscribe("#b*") as listening:
            await helm.wait_for_discovery_async()
            await speaking.wait_for_members_async(1)
            await speaking.wait_for_readers_async(1)

            receipt = await speaking.send_async("reliable")
            assert (await receipt).confirmed == (watch.member,)
            await receipt.wait_for_async("watch")
            await speaking.publish_async("key", "latest")
            await speaking.flush_async()
            await speaking.cast_async("best effort")
            assert await read_texts(listening, 3) == ["reliable", "latest", "best effort"]

            await speaking.send_to_async(watch.member, "direct")
            assert isinstance(await listening.recv_async(), tersecast.Direct)
            asking = asyncio.create_task(speaking.request_async(watch.member, "depth?"))
            await listening.reply_async(await listening.recv_async(), "12 m")
            assert (await asking).text == "12 m"
        assert helm.closed and threading.enumerate() == threads

    run(main())


def test_timeouts_raise_as_the_blocking_calls_do(run, group, speaking, listening):
    async def main():
        with pytest.raises(TimeoutError, match="an event"):
            await listening.recv_async(SHORT)
        with pytest.raises(ValueError, match="timeout"):
            await speaking.send_async("never sent", -1)

        group.partition("watch")
        receipt = await speaking.send_async("unheard")
        assert receipt.number == 0
        with pytest.raises(tersecast.UnconfirmedError, match="watch"):
            await receipt.wait_async(SHORT)

    run(main())


def test_cancelling_at_any_step_loses_no_event(run, speaking, listening):
    lines = [str(number) for number in range(600)]

    async def main():
        read = []
        steps = 0
        while len(read) < len(lines):
            task = asyncio.create_task(listening.recv_async())
            steps = (steps + 1) % 5
            for _ in range(steps):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task])
            if not task.cancelled():
                read.append(task.result().text)
        return read

    with ThreadPoolExecutor() as pool:
        pool.submit(lambda: [speaking.send(line, LONG) for line in lines])
        assert run(main()) == lines


def test_a_cancelled_send_is_not_sent(run, helm, speaking, listening):
    helm.silent = True
    sent = fill_queue(speaking)

    async def main():
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(speaking.send_async("cancelled"), SHORT)
        with pytest.raises(tersecast.QueueFullError):
            await speaking.send_async("timed out", SHORT)

        waiting = asyncio.create_task(speaking.send_async("last"))
        await asyncio.sleep(0)
        helm.silent = False
        await waiting

    run(main())
    assert texts(listening, len(sent) + 1) == [*sent, "last"]


@pytest.mark.parametrize("has_store", [False, True])
def test_gathered_sends_keep_their_order(run, tmp_path, start, has_store):
    async def main():
        async with start("helm", store=tmp_path if has_store else None) as node:
            room = node.join("#bridge")
            return await asyncio.gather(*(room.send_async("x") for _ in range(300)))

    assert [receipt.number for receipt in run(main())] == list(range(300))


def test_tasks_loops_and_threads_share_a_channel(run, speaking, listening):
    async def read_with_tasks():
        shares = await asyncio.gather(*(read_texts(listening, 50) for _ in range(4)))
        return [text for share in shares for text in share]

    def read_with_two_loops():
        return run(read_with_tasks()) + run(read_with_tasks())

    with ThreadPoolExecutor(3) as pool:
        shares = [pool.submit(read_with_two_loops), pool.submit(read_with_two_loops)]
        shares.append(pool.submit(texts, listening, 200))
        for number in range(1000):
            speaking.send(str(number))
    assert sorted(int(text) for share in shares for text in share.result()) == list(range(1000))


def test_a_task_that_never_has_to_wait_lets_others_run(run, start, watch):
    speaking = start("helm").join("#bridge")
    listening = watch.join("#bridge")
    speaking.wait_for_readers(1, LONG)

    async def count_turns_during(coroutine):
        task = asyncio.create_task(coroutine)
        turns = 0
        while not task.done():
            await asyncio.sleep(0)
            turns += 1
        return turns

    async def send_all():
        for _ in range(1000):
            await speaking.send_async("x")

    async def flush_often():
        for _ in range(1000):
            await speaking.flush_async()

    assert run(count_turns_during(send_all())) >= 10
    speaking.flush(LONG)
    assert run(count_turns_during(flush_often())) >= 10
    assert run(count_turns_during(read_texts(listening, 1000))) >= 10


@pytest.mark.parametrize("closing", ["channel", "node"])
def test_closing_ends_the_waits_of_other_tasks(run, watch, speaking, listening, closing):
    async def main():
        loop = asyncio.create_task(read_texts(listening, 1))
        wait = asyncio.create_task(listening.wait_for_members_async(5))
        await asyncio.sleep(0)
        if closing == "channel":
            listening.close()
        else:
            await watch.close_async()

        # The tasks have not run yet, but must not keep the member in the channel.
        next_of(tersecast.Left, speaking)
        assert await loop == []
        with pytest.raises(tersecast.ClosedError):
            await wait

    run(main())


def test_a_task_outlives_the_cancelling_of_all_the_others(run, speaking, listening):
    async def main():
        reading = asyncio.create_task(listening.recv_async())
        await asyncio.sleep(SHORT)
        for task in asyncio.all_tasks() - {reading, asyncio.current_task()}:
            task.cancel()
        await asyncio.sleep(SHORT)

        speaking.send("still heard")
        return await reading

    assert run(main()).text == "still heard"


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it reads Linux's list of descriptors")
def test_loops_leave_no_descriptors_behind(run, listening):
    async def wait_in_vain():
        with pytest.raises(TimeoutError):
            await listening.recv_async(0.001)

    def count_descriptors():
        gc.collect()
        return len(os.listdir("/proc/self/fd"))

    before = count_descriptors()
    for _ in range(20):
        run(wait_in_vain())
    assert count_descriptors() <= before
