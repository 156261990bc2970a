"""A server that writes its log a few bytes at a time, and all that may be done to the log's files meanwhile."""

import gzip
import json
import os
import random
from collections import Counter

from dcube_spark.storage.location import locate
from dcube_spark.tensor.ledger import Ledger

# For each format: its header, the line of a user, an item and a time, and the columns of those three.
FORMATS = {
    "csv": ("user,time,item\n", lambda u, i, t: f"{u},{t:%Y-%m-%dT%H:%M:%S},{i}\n", "user,item,time"),
    "quoted": (
        "\ufeffnote,user,item,time\r\n",
        lambda u, i, t: f'"née ""{u}"",\nof {i}",{u},{i},{t:%Y-%m-%d %H:%M:%S}\r\n',
        "user,item,time",
    ),
    "json": (
        "",
        lambda u, i, t: json.dumps({"user": u, "é": "日本", "item": i, "time": str(t)}, ensure_ascii=False) + "\n",
        "user,item,time",
    ),
    "access": (
        "",
        lambda u, i, t: f'10.0.0.1 - {u} [{t:%d/%b/%Y:%H:%M:%S} +0000] "GET {i} HTTP/1.1" 200 5 "-" "a b"\n',
        "remote_user,request_uri,time_local",
    ),
    "zeek": (
        "#separator \\x09\n#unset_field\t-\n#fields\ttime\tuser\titem\n#types\ttime\tstring\tstring\n",
        lambda u, i, t: f"{t:%Y-%m-%dT%H:%M:%S}\t{u}\t{i}\n",
        "user,item,time",
    ),
    "w3c": (
        "#Version: 1.0\n#Fields: date time user item\n",
        lambda u, i, t: f"{t:%Y-%m-%d %H:%M:%S} {u} {i}\n",
        "user,item,time",
    ),
}


def values_in(folder, kind="tensor", dim=0):
    """How many rows a tensor or a watch has, and how many of its segments have each value of a dimension."""
    ledger = Ledger.at(locate(folder), kind).listed()
    values = Counter(v for segment in ledger.segments for v in ledger.open(segment).values_of(dim).to_pylist())
    return ledger.rows, values


class Server:
    """Each `step` is one small change to the files, so that a look may come in the middle of a rotation."""

    def __init__(self, folder, seed, form, rows):
        self.rng, self.file = random.Random(seed), folder / "app.log"
        self.header, line = FORMATS[form][0].encode(), FORMATS[form][1]
        self.lines, self.half = [line(*row).encode() for row in reversed(rows)], b""
        self.is_dated, self.rotations = self.rng.random() < 0.3, 0
        folder.mkdir(exist_ok=True)
        self.file.write_bytes(self.header + self.lines.pop())
        self._steps = self._life(max(len(rows) // 12, 2))

    def step(self):
        """False once the whole log is written."""
        return next(self._steps, False) is None

    def _life(self, most):
        while self.lines or self.half:
            [event] = self.rng.choices([self._write, self._rename, self._copytruncate, self._touch], [6, 1, 1, 1])
            yield from event(most)

    def _add(self, data, file=None):
        with open(file or self.file, "ab") as stream:
            stream.write(data)

    def _write(self, most, may_cut=True, file=None):
        data, self.half = self.half, b""
        data += b"".join(self.lines.pop() for _ in range(min(self.rng.randint(0, most), len(self.lines))))
        if may_cut and self.lines and self.rng.random() < 0.5:
            line = self.lines.pop()
            cut = self.rng.randrange(1, len(line))
            data, self.half = data + line[:cut], line[cut:]
        self._add(data, file)
        yield

    def _touch(self, most):
        os.utime(self.rng.choice(sorted(self.file.parent.glob("app.log*"))))
        yield

    def _name(self, number, ending=""):
        suffix = f"-{20250101 + self.rotations - number}" if self.is_dated else f".{number}"
        return self.file.with_name(f"app.log{suffix}{ending}")

    def _make_room(self):
        """Renumbers the old files, and compresses the latest as delaycompress does."""
        if self._name(1).exists() and self.rng.random() < 0.7:
            yield from self._compress(self._name(1))
        for number in range(self.rotations * (not self.is_dated), 0, -1):
            for ending in ("", ".gz"):
                if self._name(number, ending).exists():
                    self._name(number, ending).rename(self._name(number + 1, ending))
                    yield
        self.rotations += 1

    def _compress(self, file):
        data, packed = gzip.compress(file.read_bytes()), file.with_name(file.name + ".gz")
        cut = self.rng.randrange(len(data))
        for piece in (data[:cut], data[cut:]):
            self._add(piece, packed)
            yield
        file.unlink()
        yield

    def _rename(self, most):
        yield from self._make_room()
        self.file.rename(self._name(1))
        yield
        self.file.touch()
        yield
        yield from self._write(most, False, self._name(1))  # It has not opened the new file yet.
        cut = self.rng.randint(0, len(self.header))
        for piece in (self.header[:cut], self.header[cut:]):
            self._add(piece)
            yield
        if self.rng.random() < 0.4:
            yield from self._compress(self._name(1))

    def _copytruncate(self, most):
        if self.half:  # A line is cut in two at most once.
            yield from self._write(most)
        yield from self._make_room()
        data = self.file.read_bytes()
        cut = self.rng.randint(0, len(data))
        for piece in (data[:cut], data[cut:]):
            self._add(piece, self._name(1))
            yield
        os.truncate(self.file, 0)
        yield
        if self.rng.random() < 0.5 and len(data) > 3:  # A writer that does not append goes on at its old place.
            os.truncate(self.file, len(data))
        if not self.half and self.rng.random() < 0.5:
            self._add(self.header)
        if self.rng.random() < 0.4:
            yield from self._compress(self._name(1))
        yield from self._write(most, False)
