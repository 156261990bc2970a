"""A watch's folder: its rows as a ledger, whose notes hold all else that must change in the same step.

STATE/
    dcube-segments/   the rows that windows still need, and the ledger
    windows/END/      the result of the window that ends at END
    alerts/END.jsonl  its alerts, if it had any
"""

import itertools
import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from dcube_spark.cleaning.windows import SECOND, WindowSchedule, spelled
from dcube_spark.core.errors import InputError
from dcube_spark.results.followed import FollowedGroup
from dcube_spark.results.groups import Event, Tracker
from dcube_spark.results.sightings import Sighting
from dcube_spark.storage.folder import damage_reported, read_manifest
from dcube_spark.storage.location import Location, read_if_there
from dcube_spark.tensor.ledger import Ledger
from dcube_spark.workflows.watch.plan import FREE, Plan

Alert = dict[str, Any]

_OF_VICTIMS = "An attack on victims, who must not be banned; block what they share. "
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
        """A window that is judged again leaves the result that an alert or a group names as it is."""
        named = {name for name, had_alert in self._results.items() if had_alert}
        named |= {_result_of(group.sighting, group) for group in self.tracker.groups if group.sighting.summary}
        names = (_name(end) + f"-{n}" * (n > 1) for n in itertools.count(1))
        return self.ledger.folder / "windows" / next(name for name in names if name not in named)

    def judged(self, end: int, events: Sequence[Event], result: str | None, keep: int, limits: Sequence[str]) -> None:
        """Commit a window with its alerts, and with the name of its result if it has one."""
        alerts = [self._alert(event, end, self._alerts + n, limits) for n, event in enumerate(events, 1)]
        self._alerts, self.unsent = self._alerts + len(alerts), self.unsent + alerts
        results = self._results | ({} if result is None else {result: False})
        results |= {_result_of(event.sighting, event.group): True for event in events}
        kept = {*list(results)[-keep:], *[name for name, had_alert in results.items() if had_alert][-keep:]}
        kept |= {_result_of(group.sighting, group) for group in self.tracker.groups}
        self._results = {name: had_alert for name, had_alert in results.items() if name in kept}
        self.clock.passed(end)
        self.commit()
        self._publish(alerts)
        windows = self.ledger.folder / "windows"
        for name in (info.base_name for info in windows.children()):
            # A later window's result may be that of a watch which has taken over from this one.
            if name not in kept and (stamp := _NAME.search(name)) and stamp[0] <= _name(end):
                (windows / name).delete()

    def _alert(self, event: Event, end: int, number: int, limits: Sequence[str]) -> Alert:
        group, sighting = event.group, event.sighting
        window = {"first": spelled(end - self.clock.window), "last": spelled(end - SECOND)}
        summary = _OF_VICTIMS * group.had_victims + sighting.summary
        return (
            {"event": event.kind, "id": group.id, "window": window, "summary": summary}
            | ({"victims": group.had_victims} if sighting.is_case else {})
            | {"block": sighting.block}
            | event.more
            | ({"limits": list(limits)} if limits else {})
            | {"number": number, "end": _name(end), "result": f"windows/{_result_of(sighting, group)}"}
            | {"rank": sighting.block["rank"]}
        )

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
            file = self.ledger.folder / f"alerts/{name}.jsonl"
            before = read_if_there(file) or b""
            own = [alert for alert in alerts if alert["end"] == name]
            # A window that was judged twice keeps its earlier alerts.
            whole = (line for line in before.splitlines(True) if line.endswith(b"\n"))
            with damage_reported(self.ledger.folder):
                earlier = [line for line in whole if json.loads(line)["number"] < own[0]["number"]]
            if (lines := b"".join(earlier) + "".join(json.dumps(alert) + "\n" for alert in own).encode()) != before:
                with file.create() as stream:
                    stream.write(lines)


def kept_alerts(folder: Location, after: int) -> list[Alert]:
    """The alerts in a watch's folder whose number is greater than `after`, in order."""
    read_manifest(folder, "watch")
    found: list[Alert] = []
    for info in (folder / "alerts").children():
        if _NAME.fullmatch(info.base_name.removesuffix(".jsonl")) and info.size:
            with damage_reported(folder):
                in_file = map(json.loads, bytes((folder / "alerts" / info.base_name).read()).splitlines())
                found += [alert for alert in in_file if alert["number"] > after]
    return sorted(found, key=lambda alert: alert["number"])


def _result_of(sighting: Sighting, group: FollowedGroup) -> str:
    """The sightings of a released state do not name theirs."""
    return sighting.result or _name(group.found)


def _name(end: int) -> str:
    return re.sub("[-:]", "", spelled(end)) + "Z"


def _check_alike(given: dict[str, Any], saved: dict[str, Any], folder: Location) -> None:
    # An option that one of the two lacks is of another search, and matters only if it is set. Roles imply dims.
    either = given | saved
    names = (name for name in sorted(either, key="dims".__eq__) if either[name] or (name in saved and name in given))
    for name in [name for name in names if name not in FREE and given.get(name) != saved.get(name)][:1]:
        was = saved.get(name)
        raise InputError(
            f"{folder} is the state of a watch with {name} {'not set' if was in (None, [], {}) else was}, which "
            f"--{name.replace('_', '-')} cannot change; give the same options, or a new folder"
        )
