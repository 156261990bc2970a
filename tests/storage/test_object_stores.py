"""An S3 server that is busy, files too large to copy, and Azure's addresses."""

import contextlib
import http.client
import pickle
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyarrow.fs as pafs
import pytest

import dcube_spark as dc
from dcube_spark.core.errors import is_transient
from dcube_spark.engines.base import Engine
from dcube_spark.storage import location
from dcube_spark.storage.location import locate
from engines.spark.cases import ONE_BLOCK, write_log
from faults import as_flags

SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"


class Gate(BaseHTTPRequestHandler):
    """Passes requests on to the S3 server, but for those that `server.refuses`."""

    protocol_version = "HTTP/1.1"

    def answer(self):
        status, headers, body = 503, [("Content-Length", len(SLOW_DOWN)), ("Connection", "close")], SLOW_DOWN
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        while "chunked" in self.headers.get("Transfer-Encoding", ""):
            sent += (line := self.rfile.readline()) + self.rfile.read(int(line, 16) + 2)
            if not int(line, 16):
                break
        if not self.server.refuses(self):
            with contextlib.closing(http.client.HTTPConnection(self.server.behind)) as connection:
                connection.request(self.command, self.path, sent, dict(self.headers))
                response = connection.getresponse()
                status, headers, body = response.status, response.getheaders(), response.read()
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value) if name.lower() != "transfer-encoding" else None
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer


@pytest.fixture
def gate(bucket, moto, monkeypatch, tmp_path):
    """The server in front of a bucket that holds a log."""
    for file in write_log(tmp_path / "log").iterdir():
        locate(file).copy_to(locate(f"{bucket}/log/{file.name}"))
    with ThreadingHTTPServer(("127.0.0.1", 0), Gate) as server:
        server.behind, server.refuses = moto.removeprefix("http://"), lambda request: False
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield server
        server.shutdown()


def reads(request, name):
    return request.command == "GET" and name in request.path.partition("?")[0]


def test_a_busy_store_is_tried_again_by_workers_too(gate, bucket, tmp_path):
    refusals = [True] * 4
    gate.refuses = lambda request: reads(request, "part-1") and bool(refusals) and refusals.pop()
    sent = pickle.loads(pickle.dumps(locate(f"{bucket}/log/part-1.parquet")))
    assert (bytes(sent.read()), refusals) == ((tmp_path / "log/part-1.parquet").read_bytes(), [])


@pytest.mark.exhaustive
def test_a_store_that_stays_busy_is_status_1_and_the_run_resumes(gate, bucket, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(location, "_S3_RETRIES", 1)
    dc.prepare(f"{bucket}/log", f"{bucket}/tensor", ONE_BLOCK["dims"], "amount")
    for data, name in (("log", "part-1"), ("tensor", "/parts/"), ("log", "_delta_log")):
        gate.refuses = lambda request, name=name: reads(request, name) or (name[0] == "_" and name in request.path)
        status, _, err = cli("detect", f"{bucket}/{data}", *as_flags(ONE_BLOCK), "-q")
        assert status == 1 and "busy or out of reach" in err and "damaged" not in err, err

    def interrupt(_, work):
        if work == "block 1, pass 2":
            raise KeyboardInterrupt

    command = ["detect", tmp_path / "log", *as_flags(ONE_BLOCK), f"--work-dir={bucket}/work"]
    gate.refuses = lambda request: False
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "describe", interrupt)
        assert cli(*command).status == 130
    for name in ("/input", "/saved/", "/tensor/"):
        gate.refuses = lambda request, name=name: reads(request, name)
        assert cli(*command).status == 1
    gate.refuses = lambda request: False
    status, _, err = cli(*command)
    assert status == 0 and "resuming" in err and "cannot be used" not in err


def test_a_file_too_large_to_copy_in_one_request_is_replaced(gate, bucket, monkeypatch):
    monkeypatch.setitem(location._MOST_COPIED, "s3", 4)
    gate.refuses = lambda request: "x-amz-copy-source" in request.headers
    file = locate(f"{bucket}/out/scores.csv")
    file.write(b"old")
    with file.create() as stream:
        stream.write(b"longer than four")
    assert (bytes(file.read()), file.parent.files()) == (b"longer than four", {"scores.csv": 16})


@pytest.mark.skipif(not hasattr(pafs, "AzureFileSystem"), reason="needs a pyarrow with Azure")
@pytest.mark.parametrize("path", ["logs/day=1", "box/box"])
def test_an_address_on_azure_keeps_its_account(path):
    """Making a location sends no request."""
    root = "abfss://box@account.dfs.core.windows.net"
    found = locate(f"{root}/{path}")
    assert (str(found), str(found.parent / "x")) == (f"{root}/{path}", f"{root}/{path.partition('/')[0]}/x")
    assert (found.fs.base_path, found.path, found.has_folders) == ("box/", path, False)


@pytest.mark.parametrize("key", ["card_authorizations/_delta_log", "signature", "logs/a"])
def test_the_words_of_a_path_do_not_decide_whether_an_error_will_pass(key):
    said = f"When getting information for key '{key}' in bucket 'not_found': AWS Error {{}} during HeadObject operation"
    assert is_transient(OSError(said.format("SLOW_DOWN"))) and not is_transient(OSError(said.format("ACCESS_DENIED")))
