"""The dashboards and alerts, against a real Prometheus that scrapes live members."""

import json
import math
import re
import subprocess
import unittest
import urllib.parse
import urllib.request

from support import PROGRAM, ROOT, Workspace, free_port, private_group, wait_for

VARIABLES = {"$instance": ".*", "$__rate_interval": "10s", "$__range": "1m"}
RULES = ROOT / "dashboards/alerts.yml"


def fetch(url):
    try:
        with urllib.request.urlopen(url, timeout=10) as response:
            return response.read().decode()
    except OSError:
        return ""


def panel_queries():
    for path in sorted((ROOT / "dashboards").glob("*.json")):
        for panel in json.loads(path.read_text())["panels"]:
            for target in panel.get("targets", []):
                yield panel["title"], re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], target["expr"])


class Monitoring(unittest.TestCase):
    def test_each_alert_fires_when_it_should_and_says_what_to_do(self):
        subprocess.run(["promtool", "test", "rules", ROOT / "tests/outside/alerts.yml"], check=True)
        alerts = re.findall(r"- alert: (\w+)", RULES.read_text())
        self.assertEqual(len(alerts), RULES.read_text().count("action:"))
        for alert in alerts:
            self.assertIn(f'"{alert}"', (ROOT / "tests/outside/alerts.yml").read_text())

    def test_every_panel_has_data_and_the_manual_lists_every_metric(self):
        with Workspace() as here:
            ship, shore, line, address = private_group(), private_group(), free_port(), free_port()
            fixes = here.write("fixes", "".join(f'{{"fix":{n},"knots":{n % 17}}}\n' for n in range(30_000)))
            commands = [
                (ship, "link", "--tcp-listen", line),
                (shore, "link", "--tcp-connect", line),
                (ship, "send", "#fixes", fixes, "--per-second=100"),
                (shore, "bridge", "#fixes", f"--to=udp://{private_group()}"),
                (shore, "irc", "--listen=127.0.0.1:0"),
            ]
            targets = [free_port() for _ in commands]
            for target, (group, *command) in zip(targets, commands, strict=True):
                here.start(PROGRAM, *command, "--group", group, "--metrics", target, stderr=subprocess.DEVNULL)

            # The deployed configuration, but with this run's targets and a quicker pace.
            here.write("alerts.yml", RULES.read_text())
            here.write("targets.yml", json.dumps([{"targets": targets}]))
            config = (ROOT / "deploy/prometheus/prometheus.yml").read_text().replace("15s", "1s")
            options = [
                f"--config.file={here.write('prometheus.yml', config)}",
                f"--storage.tsdb.path={here.folder}/data",
            ]
            here.start("prometheus", *options, f"--web.listen-address={address}", "--log.level=error")

            def values(query):
                answer = fetch(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': query})}")
                return [float(row["value"][1]) for row in json.loads(answer)["data"]["result"]] if answer else []

            wait_for(lambda: values("sum(up)") == [len(targets)], "every target")
            queries = list(panel_queries())
            self.assertGreater(len(queries), 30)
            for title, query in queries:
                wait_for(lambda query=query: any(map(math.isfinite, values(query))), f"{title}: {query}")
            rules = json.loads(fetch(f"http://{address}/api/v1/rules"))["data"]["groups"][0]["rules"]
            self.assertEqual({rule["health"] for rule in rules}, {"ok"})

            served = set(re.findall(r"# TYPE (\w+)", "".join(fetch(f"http://{at}/metrics") for at in targets)))
            self.assertEqual(served, set(re.findall(r"`(tersecast_\w+)`", (ROOT / "docs/metrics.md").read_text())))
            self.assertLessEqual(set(re.findall(r"tersecast_\w+", RULES.read_text())), served)
