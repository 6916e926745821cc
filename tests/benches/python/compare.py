"""Measures the rate and the round trip of each library between two Python processes. `run` starts it.

The libraries take turns within each round, so that a busy machine slows them alike.
"""

import argparse
import importlib.metadata
import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from ends import ENDS

# These are not timed, so that each library has settled.
WARM_UP_TRIPS = 200


@dataclass
class Result:
    messages_per_second: float
    round_trip_microseconds: float


def make_messages(count: int) -> list[bytes]:
    """Returns small messages, like the positions of a pointer."""
    return [f'{{"x":{number * 7 % 1920},"y":{number * 3 % 1080},"seq":{number}}}'.encode() for number in range(count)]


def send_and_echo(library: str, count: int, trips: int) -> None:
    """The first process: sends a burst when it is told to, and then echoes."""
    messages = make_messages(count)
    end = ENDS[library](True)
    payloads = end.payloads()
    send = end.send

    next(payloads)
    for message in messages:
        send(message)

    for _ in range(WARM_UP_TRIPS + trips):
        send(next(payloads))
    next(payloads)
    end.close()


def receive_and_time(library: str, count: int, trips: int) -> Result:
    """The second process: checks the burst byte for byte, and then times round trips."""
    messages = make_messages(count)
    end = ENDS[library](False)
    payloads = end.payloads()

    started = time.perf_counter()
    end.send(b"start")
    for message, payload in zip(messages, payloads, strict=False):
        if payload != message:
            sys.exit(f"{library} lost or changed a message")
    rate = count / (time.perf_counter() - started)

    seconds = []
    for message in make_messages(WARM_UP_TRIPS + trips):
        started = time.perf_counter()
        end.send(message)
        next(payloads)
        seconds.append(time.perf_counter() - started)

    end.send(b"stop")
    end.close()
    return Result(rate, statistics.median(seconds[WARM_UP_TRIPS:]) * 1e6)


def measure(library: str, count: int, trips: int) -> Result:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        first = pool.submit(send_and_echo, library, count, trips)
        second = pool.submit(receive_and_time, library, count, trips)
        first.result()
        return second.result()


def ratio(ours: list[float], theirs: list[float]) -> str:
    """Returns the median and the range of the ratios within each round."""
    ratios = [our / their for our, their in zip(ours, theirs, strict=True)]
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def report(results: dict[str, list[Result]]) -> None:
    rates = {library: [result.messages_per_second for result in results[library]] for library in results}
    trips = {library: [result.round_trip_microseconds for result in results[library]] for library in results}

    print("| | messages/s | tersecast's ÷ this | round trip, µs | tersecast's ÷ this |")
    print("|---|--:|--:|--:|--:|")
    for library in results:
        is_ours = library == "tersecast"
        cells = [
            library if is_ours else f"{library} {importlib.metadata.version(library)}",
            f"{statistics.median(rates[library]):,.0f}",
            "" if is_ours else ratio(rates["tersecast"], rates[library]),
            f"{statistics.median(trips[library]):.0f}",
            "" if is_ours else ratio(trips["tersecast"], trips[library]),
        ]
        print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=1_000_000, help="in each burst")
    parser.add_argument("--trips", type=int, default=5000, help="timed in each round")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()

    results: dict[str, list[Result]] = {library: [] for library in ENDS}
    for _ in range(options.rounds):
        for library in ENDS:
            results[library].append(measure(library, options.messages, options.trips))
            print(library, results[library][-1], file=sys.stderr)
    report(results)


if __name__ == "__main__":
    main()
