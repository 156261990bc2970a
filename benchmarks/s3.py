"""An S3 server on loopback, behind a relay that counts the bytes. It needs `make .hadoop/seaweedfs`."""

import contextlib
import os
import socket
import socketserver
import sys
import tempfile
import threading
from pathlib import Path

import pyarrow.fs as pafs

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from engines.spark import servers  # noqa: E402

KEYS = ("dummy-key-id", "dummy-secret")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.counts = port, []
        self.env = {"AWS_ACCESS_KEY_ID": KEYS[0], "AWS_SECRET_ACCESS_KEY": KEYS[1], "AWS_REGION": "us-east-1"}
        self.env["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{self.server_address[1]}"

    def finish_request(self, client, _):
        with socket.create_connection(("127.0.0.1", self.port)) as server:
            threading.Thread(target=self._carry, args=(server, client), daemon=True).start()
            self._carry(client, server)

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 20):
                self.counts.append(len(data))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def upload(self, folder):
        """Copy a folder to the server, past the relay, and give its address."""
        reached = {"endpoint_override": f"http://127.0.0.1:{self.port}", "region": "us-east-1"}
        store = pafs.S3FileSystem(access_key=KEYS[0], secret_key=KEYS[1], allow_bucket_creation=True, **reached)
        store.create_dir("logs")
        pafs.copy_files(str(folder), f"logs/{folder.name}", destination_filesystem=store)
        return f"s3://logs/{folder.name}"


@contextlib.contextmanager
def counted_s3(data):
    with tempfile.TemporaryDirectory(dir=data.folder) as home:
        ports = [servers.free_port() for _ in range(8)]
        arguments = servers.seaweedfs_arguments(Path(home), "127.0.0.1", ports, KEYS)
        arguments = [argument.replace("volume.max=100", "volume.max=1000") for argument in arguments]
        command = ["env", "--chdir", home, ROOT / ".hadoop/seaweedfs/bin/weed", *arguments]
        with servers.running(command, Path(home, "log")) as process, Relay(ports[0]) as relay:
            servers.wait_for(lambda: servers.listens(ports[0]), "SeaweedFS listened", process)
            threading.Thread(target=relay.serve_forever, daemon=True).start()
            yield relay
            relay.shutdown()
