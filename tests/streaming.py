"""A log as the lines of a stream, and a watch in a process of its own that follows one."""

import contextlib
import json
import os
import signal
import subprocess

import pyarrow as pa

import dcube_spark as dc
from engines.spark.servers import wait_for
from growing import FLAGS, story
from support import DCUBE


def rows_of_story(rows=150):
    table = pa.concat_tables(story(rows)).sort_by("time")
    return [row | {"time": row["time"].isoformat()} for row in table.to_pylist()]


def as_json(rows):
    return [json.dumps(row).encode() + b"\n" for row in rows]


def as_csv(rows):
    return [",".join(row).encode() + b"\n" for row in [rows[0], *(row.values() for row in rows)]]


def results_in(state):
    return [dc.load(window).to_json() for window in sorted(state.glob("windows/*"))]


def rows_read(state):
    """How many rows a watch has committed, as its newest ledger says."""
    while versions := sorted(state.glob("dcube-segments/versions/[0-9]*.json")):
        with contextlib.suppress(FileNotFoundError):
            return (json.loads(versions[-1].read_text())["tensor"] or {"counts": {"read": 0}})["counts"]["read"]
    return 0


class Watcher(subprocess.Popen):
    """Leaving its `with` statement kills it, with any JVM that it started."""

    def __init__(self, log, state, *more):
        self._state, self._errors = state, state.with_suffix(".err")
        command = [*DCUBE, "watch", str(log), *FLAGS, f"--state={state}", "--poll=0.05", *more]
        with open(self._errors, "wb") as errors:
            super().__init__(
                command, 0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=errors, start_new_session=True
            )

    def __exit__(self, *details):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        super().__exit__(*details)

    @property
    def said(self):
        return self._errors.read_text()

    def until(self, condition):
        wait_for(lambda: condition() or self.poll() is not None, "the watch")
        assert self.poll() is None, self.said

    def until_read(self, rows):
        self.until(lambda: rows_read(self._state) >= rows)

    def until_alerts(self, count):
        self.until(lambda: (self._state / "alerts").exists() and len(dc.alerts(self._state)) >= count)
