"""Puts and gets files on the test cluster by WebHDFS, so that no check goes through the code that it checks."""

import json
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import quote

from hadoop import cluster


def _send(method, url, data=None):
    request = urllib.request.Request(url, data, {"Content-Type": "application/octet-stream"}, method=method)
    with cluster.http.open(request, timeout=120) as answer:
        return answer.read()


class Hdfs:
    def __init__(self, hadoop, user=None):
        self._hadoop, self._user = hadoop, user or hadoop.superuser

    def _call(self, method, path, operation, data=None):
        url = f"http://{self._hadoop.address('namenode')}/webhdfs/v1{quote(path)}?user.name={self._user}&op={operation}"
        if operation.startswith(("CREATE", "OPEN")):  # The NameNode names a DataNode to ask.
            url = json.loads(_send(method, f"{url}&noredirect=true"))["Location"]
        return _send(method, url, data)

    def write(self, path, data):
        self._call("PUT", path, "CREATE&overwrite=true", data)

    def read(self, path):
        return self._call("GET", path, "OPEN")

    def delete(self, path):
        self._call("DELETE", path, "DELETE&recursive=true")

    def files(self, folder):
        """The path of each file below, relative to the folder."""
        try:
            entries = json.loads(self._call("GET", folder, "LISTSTATUS"))["FileStatuses"]["FileStatus"]
        except urllib.error.HTTPError as error:
            if error.code != 404:
                raise
            return []
        found = []
        for name, kind in ((entry["pathSuffix"], entry["type"]) for entry in entries):
            found += [name] if kind == "FILE" else [f"{name}/{below}" for below in self.files(f"{folder}/{name}")]
        return found

    def put(self, local, folder):
        for file in Path(local).rglob("*"):
            if file.is_file():
                self.write(f"{folder}/{file.relative_to(local)}", file.read_bytes())

    def get(self, folder, local):
        for name in self.files(folder):
            (local / name).parent.mkdir(parents=True, exist_ok=True)
            (local / name).write_bytes(self.read(f"{folder}/{name}"))
        return local

    def give(self, folder, user):
        """Make a folder that only this user may enter."""
        for operation in ("MKDIRS", "SETPERMISSION&permission=700", f"SETOWNER&owner={user}"):
            self._call("PUT", folder, operation)
