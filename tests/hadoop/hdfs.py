"""Puts and gets files on the test cluster by WebHDFS, so that no check goes through the code that it checks."""

import json
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import quote

from hadoop import cluster


def _call(method, path, operation, data=None):
    user = Path(cluster.RUN).owner()
    url = f"http://{cluster.address('namenode')}/webhdfs/v1{quote(path)}?user.name={user}&op={operation}"
    if operation.startswith(("CREATE", "OPEN")):  # The NameNode names a DataNode to ask.
        url = json.loads(_send(method, f"{url}&noredirect=true"))["Location"]
    return _send(method, url, data)


def _send(method, url, data=None):
    request = urllib.request.Request(url, data, {"Content-Type": "application/octet-stream"}, method=method)
    with cluster.http.open(request, timeout=120) as answer:
        return answer.read()


def write(path, data):
    _call("PUT", path, "CREATE&overwrite=true", data)


def read(path):
    return _call("GET", path, "OPEN")


def delete(path):
    _call("DELETE", path, "DELETE&recursive=true")


def files(folder):
    """The path of each file below, relative to the folder."""
    try:
        entries = json.loads(_call("GET", folder, "LISTSTATUS"))["FileStatuses"]["FileStatus"]
    except urllib.error.HTTPError as error:
        if error.code != 404:
            raise
        return []
    found = []
    for name, kind in ((entry["pathSuffix"], entry["type"]) for entry in entries):
        found += [name] if kind == "FILE" else [f"{name}/{below}" for below in files(f"{folder}/{name}")]
    return found


def put(local, folder):
    for file in Path(local).rglob("*"):
        if file.is_file():
            write(f"{folder}/{file.relative_to(local)}", file.read_bytes())


def get(folder, local):
    for name in files(folder):
        (local / name).parent.mkdir(parents=True, exist_ok=True)
        (local / name).write_bytes(read(f"{folder}/{name}"))
    return local
