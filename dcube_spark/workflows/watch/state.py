"""A watch's folder: its rows as a ledger, whose notes hold all else that must change in the same step.

STATE/
    dcube-segments/   the rows that windows still need, and the ledger
    windows/END/      the result of the window that ends at END
    alerts/END.jsonl  its alerts, if it had any
"""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from dcube_spark.cleaning.windows import SECOND, WindowSchedule, spelled
from dcube_spark.core.errors import InputError
from dcube_spark.results.groups import Event, Tracker
from dcube_spark.storage.folder import damage_reported, read_manifest
from dcube_spark.storage.location import Location
from dcube_spark.tensor.ledger import Ledger
from dcube_spark.workflows.watch.plan import Plan

Alert = dict[str, Any]

_NAME = re.compile(r"\d{8}T\d{6}Z")


class State:
    def __init__(self, ledger: Ledger, plan: Plan) -> None:
        self.ledger, notes = ledger, ledger.notes
        self._settings = json.loads(json.dumps(plan.settings()))
        if ledger.info is not None:
            _check_alike(self._settings, notes["settings"], ledger.folder)
        saved = notes if ledger.info is not None else {}
        with damage_reported(ledger.folder):
            self.clock = WindowSchedule(**saved["clock"]) if saved else WindowSchedule(plan.window, plan.every)
            self.tracker = Tracker(saved.get("groups", []), plan.window, plan.every)
        # How many alerts there have been, and those that are not known to have reached the user.
        self._alerts: int = saved.get("alerts", 0)
        self.unsent: list[Alert] = saved.get("unsent", [])
        # The windows whose results are kept, each with whether it had an alert.
        self._results: dict[str, bool] = saved.get("results", {})
        self._publish(self.unsent)

    def result_of(self, end: int) -> Location:
        return self.ledger.folder / "windows" / _name(end)

    def judged(self, end: int, events: Sequence[Event], has_result: bool, keep: int) -> None:
        """Commit a window with its alerts."""
        window = {"first": spelled(end - self.clock.window), "last": spelled(end - SECOND)}
        alerts = [
            {"event": event.kind, "id": event.group.id, "window": window, "summary": event.sighting.summary}
            | {"block": event.sighting.block}
            | event.more
            | {"number": self._alerts + n + 1, "end": _name(end), "result": f"windows/{_name(event.group.found)}"}
            for n, event in enumerate(events)
        ]
        self._alerts, self.unsent = self._alerts + len(alerts), self.unsent + alerts
        results = self._results | ({_name(end): False} if has_result else {})
        results |= {_name(event.group.found): True for event in events}
        kept = {*list(results)[-keep:], *[name for name, had_alert in results.items() if had_alert][-keep:]}
        kept |= {_name(group.found) for group in self.tracker.groups}
        self._results = {name: had_alert for name, had_alert in results.items() if name in kept}
        self.clock.passed(end)
        self.commit()
        self._publish(alerts)
        windows = self.ledger.folder / "windows"
        for name in (info.base_name for info in windows.children()):
            # A later window's result may be that of a watch which has taken over from this one.
            if name not in kept and (stamp := _NAME.search(name)) and stamp[0] <= _name(end):
                (windows / name).delete()

    def sent(self) -> None:
        if self.unsent:
            self.unsent = []
            self.commit()

    def commit(self) -> None:
        self.ledger.notes = {
            "settings": self._settings,
            "clock": asdict(self.clock),
            "groups": self.tracker.to_json(),
            "alerts": self._alerts,
            "unsent": self.unsent,
            "results": self._results,
        }
        self.ledger.commit()

    def _publish(self, alerts: Sequence[Alert]) -> None:
        """Write committed alerts to their files, so that a reader of those never sees one that may yet change."""
        for name in dict.fromkeys(alert["end"] for alert in alerts):
            lines = "".join(json.dumps(alert) + "\n" for alert in alerts if alert["end"] == name).encode()
            if (file := self.ledger.folder / f"alerts/{name}.jsonl").info().size != len(lines):
                with file.create() as stream:
                    stream.write(lines)


def kept_alerts(folder: Location, after: int) -> list[Alert]:
    """The alerts in a watch's folder whose number is greater than `after`, in order."""
    read_manifest(folder, "watch")
    found: list[Alert] = []
    for info in reversed((folder / "alerts").children()):
        if _NAME.fullmatch(info.base_name.removesuffix(".jsonl")) and info.size:
            with damage_reported(folder):
                in_file = [json.loads(line) for line in bytes((folder / "alerts" / info.base_name).read()).splitlines()]
                found[:0] = [alert for alert in in_file if alert["number"] > after]
                if in_file[0]["number"] <= after + 1:
                    break
    return found


def _name(end: int) -> str:
    return re.sub("[-:]", "", spelled(end)) + "Z"


def _check_alike(given: dict[str, Any], saved: dict[str, Any], folder: Location) -> None:
    for name in [name for name in given | saved if given.get(name, {}) != saved.get(name, {})][:1]:
        was = saved.get(name)
        raise InputError(
            f"{folder} is the state of a watch with {name} {'not set' if was in (None, [], {}) else was}, which "
            f"--{name.replace('_', '-')} cannot change; give the same options, or a new folder"
        )
