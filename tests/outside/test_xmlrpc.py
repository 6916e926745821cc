"""Python's stock XML-RPC client and server, through the example's two proxies."""

import threading
import unittest
from xmlrpc.client import Binary, DateTime, Fault, ServerProxy
from xmlrpc.server import SimpleXMLRPCServer

from support import BUILT, Workspace, private_group


class Proxies(unittest.TestCase):
    def test_calls_and_faults_cross_the_group(self):
        with Workspace() as here, SimpleXMLRPCServer(("127.0.0.1", 0), logRequests=False) as server:
            server.register_function(lambda value: value, "echo")
            threading.Thread(target=server.serve_forever, daemon=True).start()
            config = here.write("config.toml", f'group = "{private_group()}"')
            far = here.start(BUILT / "examples/xmlrpc", "server", f"127.0.0.1:{server.server_address[1]}", config)
            near = here.start(BUILT / "examples/xmlrpc", "client", 0, config)
            client = here.enter_context(ServerProxy(near.stdout.readline().strip()))

            crew = [{"name": f"Göta <{number}>", "hours": number / 4, "aboard": True} for number in range(50)]
            for value in [crew, Binary(bytes(range(256))), DateTime("20260101T04:00:00"), ""]:
                self.assertEqual(client.echo(value), value)
            _, size, *_, packed = far.stdout.readline().split()
            self.assertLess(int(packed) * 10, int(size))
            with self.assertRaisesRegex(Fault, "not supported"):
                client.absent()
            server.shutdown()
            server.server_close()
            with self.assertRaisesRegex(Fault, "refused"):
                client.echo(1)
