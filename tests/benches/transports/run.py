#!/usr/bin/env python3
"""Runs tersecast beside plain UDP, LCM and ZeroMQ over PGM, between two network namespaces of its own.

It needs no root, but Debian's iproute2, liblcm-dev and libzmq3-dev. Each peer is called with ROLE ADDRESS FILE COUNT.
`send` sends COUNT lines of FILE, round and round, and `receive` prints how many came and in how many seconds. `ping`
prints the round trip of each, which `pong` sends back. All of them then wait to be ended.
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path

from chart import draw

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
PEERS: dict[str, list[str]] = {
    "tersecast": [f"{TARGET}/release/examples/peer"],
    "ZeroMQ over PGM": [f"{TARGET}/peer-c", "zeromq"],
    "LCM": [f"{TARGET}/peer-c", "lcm"],
    "plain UDP": [f"{TARGET}/peer-c", "udp"],
}
NETWORK = """
mount -t tmpfs none /run
ip netns add h1; ip netns add h2
ip -n h1 link add eth0 type veth peer name eth0 netns h2
for n in 1 2; do
    ip netns exec h$n sh -c 'echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6' || true
    ip -n h$n link set lo up; ip -n h$n link set eth0 up
    ip -n h$n addr add 10.0.0.$n/24 dev eth0; ip -n h$n route add 224.0.0.0/4 dev eth0
done
"""
ETHERNET_BYTES = 14


@dataclass
class Figures:
    rate: float
    delivered: float
    ip_bytes: float
    cpu: float
    megabytes: float
    round_trip: float
    slow_round_trip: float


class Peer:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process, self.proc = process, Path(f"/proc/{process.pid}")

    def answer(self) -> list[float]:
        assert self.process.stdout
        words = self.process.stdout.readline().split()
        return [float(word) for word in words] or sys.exit(f"{self.process.args!r} failed")

    def cpu_seconds(self) -> float:
        return sum(int(path.read_text().split()[0]) for path in self.proc.glob("task/*/schedstat")) / 1e9

    def megabytes(self, field: str) -> float:
        return int((self.proc / "status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6

    def ip_bytes(self) -> int:
        size, packets = (self.proc / "net/dev").read_text().split("eth0:")[1].split()[8:10]
        return int(size) - ETHERNET_BYTES * int(packets)


@contextmanager
def pair(name: str, roles: tuple[str, str], file: Path, count: int) -> Iterator[list[Peer]]:
    with ExitStack() as stack:
        peers = []
        for host, role in enumerate(roles, 1):
            command = ["ip", "netns", "exec", f"h{host}", *PEERS[name], role, f"10.0.0.{host}", str(file), str(count)]
            errors = None if name == "tersecast" else subprocess.DEVNULL
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True))
            stack.callback(process.kill)
            peers.append(Peer(process))
        yield peers


def measure(name: str, file: Path, count: int, sent_before: list[int]) -> Figures:
    with pair(name, ("receive", "send"), file, count) as peers:
        received, seconds = peers[0].answer()
        ip_bytes = sum(peer.ip_bytes() for peer in peers) - sent_before[0]
        cpu, megabytes = sum(peer.cpu_seconds() for peer in peers), max(peer.megabytes("VmHWM") for peer in peers)
    with pair(name, ("pong", "ping"), file, min(count, 20_000)) as peers:
        trips = [trip * 1e6 for trip in peers[1].answer()]
        sent_before[0] = sum(peer.ip_bytes() for peer in peers)
    slow = statistics.quantiles(trips, n=100)[98]
    bulk = received / seconds, received / count, ip_bytes / count, cpu * 1e6 / received, megabytes
    return Figures(*bulk, statistics.median(trips), slow)


def compare(file: Path, count: int, rounds: int) -> dict[str, Figures]:
    sent = [0]
    runs = [{name: measure(name, file, count, sent) for name in PEERS} for _ in range(rounds)]
    medians = {
        name: Figures(*map(statistics.median, zip(*(astuple(run[name]) for run in runs), strict=True)))
        for name in PEERS
    }
    print("| | messages/s | delivered | IP bytes each | CPU µs each | peak MB | round trip, µs: median | 99% |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, row in medians.items():
        print("| {} | {:,.0f} | {:.1%} | {:.1f} | {:.2f} | {:.0f} | {:.0f} | {:.0f} |".format(name, *astuple(row)))
    rates = [run["tersecast"].rate / run["ZeroMQ over PGM"].rate for run in runs]
    trips = [run["tersecast"].round_trip / run["plain UDP"].round_trip for run in runs]
    for what, ratios in [("rate, times ZeroMQ's", rates), ("round trip, times plain UDP's", trips)]:
        print(f"{what}: {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
    return medians


def endure(file: Path) -> None:
    with pair("tersecast", ("idle", "idle"), file, 0) as (peer, _):
        time.sleep(5)
        before = peer.cpu_seconds()
        time.sleep(30)
        print(f"idle: {(peer.cpu_seconds() - before) / 30:.4%} of a core, {peer.megabytes('VmRSS'):.1f} MB")
    for count in [10**6, 10**7, 10**8]:
        with pair("tersecast", ("receive", "send"), file, count) as peers:
            received, seconds = peers[0].answer()
            memory = " and ".join(f"{peer.megabytes('VmHWM'):.0f}" for peer in peers)
            print(f"{received:,.0f} messages: {seconds:.2f} s; receiver and sender peak at {memory} MB")


def pointer_messages() -> Iterator[str]:
    chance, now, x, y = random.Random(1), 700_000_000, 500, 400
    for _ in range(20_000):
        now, x, y = now + chance.randint(8, 120), abs(x + chance.randint(-30, 30)), abs(y + chance.randint(-20, 20))
        yield f"(timestamp: {now} sender_id: 3 session_id: 4711)(telepointer x: {x % 2000}.0 y: {y % 1200}.0)\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "file", nargs="?", type=Path, help="one message to a line; by default, made-up pointer messages"
    )
    parser.add_argument("--count", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chart", type=Path, help="write an SVG file")
    parser.add_argument(
        "--endure", action="store_true", help="instead, tersecast alone: idle, and up to 100 million messages"
    )
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        subprocess.run(
            ["cargo", "build", "--release", "-p", "tersecast-tests", "--example", "peer"], cwd=ROOT, check=True
        )
        subprocess.run(["cc", "-O2", "-o", TARGET / "peer-c", HERE / "peer.c", "-llcm", "-lzmq"], check=True)
        os.environ["PATH"] += ":/usr/sbin:/sbin"
        script = f'set -e; {NETWORK} exec "$@"'
        os.execvp("unshare", ["unshare", "-rnm", "sh", "-c", script, "sh", sys.executable, *sys.argv, "--inside"])
    with tempfile.NamedTemporaryFile("w") as made_up:
        made_up.writelines(pointer_messages())
        made_up.flush()
        file = options.file or Path(made_up.name)
        if options.endure:
            return endure(file)
        rows = compare(file, options.count, options.rounds)
    if options.chart:
        panels = {
            "Thousand messages a second": [row.rate / 1000 for row in rows.values()],
            "IP bytes for each message": [row.ip_bytes for row in rows.values()],
            "Median round trip, µs": [row.round_trip for row in rows.values()],
        }
        options.chart.write_text(draw(list(rows), panels))


if __name__ == "__main__":
    main()
