"""Two daily Airflow DAGs. Each has a Variable of its own name, which docs/reference/platforms.md#airflow describes.

`dcube_scan` scans the last days of a log, with your decisions and with the previous result as its baseline. It hands on
the cases that are new or have grown, and writes ban lists. Put scan.py beside this file.

`dcube` follows a growing log with `dcube watch`, and hands on each alert once. Put watch.py beside this file.
"""

import re
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import CronDataIntervalTimetable, Variable, dag, task
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

# A bare cron string would give each run an empty data interval, since Airflow 3.
SCHEDULE = CronDataIntervalTimetable("@daily", timezone="UTC")
REQUIRED = ("input", "time", "window", "every", "state", "work_dir")
SEARCHED = ("actor", "target", "dims")
POSTING = ("webhook", "webhook_format")
OPTIONAL = ("options", "conf", "job")
# A file in the state, with the number of the last alert that was handed on.
CURSOR = "airflow-cursor"
# XCom lives in Airflow's database, and a block can have millions of values.
VALUES_SHOWN = 10
SCAN_REQUIRED = ("input", "actor", "time", "results", "decisions", "work_dir")
SCAN_OPTIONAL = ("days", "where", *OPTIONAL)
# On a table it is Spark that reads the times of a --where, in the session's zone.
CONF = {"spark.sql.session.timeZone": "UTC"}
DAILY: dict[str, Any] = {
    "schedule": SCHEDULE,
    "start_date": datetime(2025, 1, 1, tzinfo=timezone.utc),
    "catchup": False,
    "max_active_runs": 1,  # A state has one writer at a time, and a scan needs the result before it.
    "default_args": {"retries": 2},
    "doc_md": __doc__,
}


@dag(**DAILY)
def dcube_scan() -> None:
    @task(multiple_outputs=True)
    def plan(data_interval_end: datetime | None = None) -> dict[str, Any]:
        if not (settings := Variable.get("dcube_scan", default={}, deserialize_json=True)):
            raise AirflowSkipException("the Variable dcube_scan is not set")
        end = in_utc(data_interval_end)
        checked("dcube_scan", settings, SCAN_REQUIRED, SCAN_OPTIONAL)
        if type(days := settings.get("days", 14)) is not int or days < 1:
            raise AirflowFailException("the setting days must be a whole number, 1 or more")
        time = f"`{settings['time']}`"
        where = settings.get("where", f"{time} >= TIMESTAMP '{{start}}' AND {time} < TIMESTAMP '{{end}}'")
        for mark, moment in {"{start}": end - timedelta(days), "{end}": end}.items():
            where = where.replace(mark, f"{moment:%Y-%m-%d %H:%M:%S}")
        results, name = settings["results"], f"{end:%Y%m%dT%H%M%SZ}"
        result, baseline = inside(results, name), result_before(results, name)
        flags = {key: settings[key] for key in ("actor", "time", "decisions", "work_dir")}
        flags |= {"where": where, "out": result} | ({"baseline": baseline} if baseline else {})
        return submission("scan.py", settings, flags, "--overwrite") | {
            "result": result,
            "lists": inside(results, f"{name}-lists"),
        }

    @task(multiple_outputs=False)
    def summarize(folder: str) -> list[dict[str, Any]]:
        """The cases to look at: those that are new or have grown, and are strong or were decided on before."""
        import dcube_spark as dc

        return [
            {name: getattr(case, name) for name in ("rank", "verdict", "risk", "summary", "decision")}
            | {"event": "grown" if case.added else "new", "result": folder, "report": inside(folder, "report.html")}
            | {"actors": next(iter(case.values.values()))[:VALUES_SHOWN]}
            for case in dc.load(folder).blocks
            if (case.strong or case.decision) and (case.new is not False or case.added)
        ]

    @task
    def alert(cases: list[dict[str, Any]]) -> None:
        """Writes the cases to the task's log. Send them to your chat or pager from here."""
        import dcube_spark as dc

        result = cases and dc.load(cases[0]["result"])
        for case in cases:
            print(f"Case {case['rank']} is {case['event']} in {case['report']}. One of its members:")
            print(dc.explain(result, case["actors"][0]))

    @task(multiple_outputs=False)
    def ban_lists(folder: str, lists: str) -> dict[str, str]:
        """Writes the actors of strong cases, and those that you have confirmed. Neither list is of victims."""
        import dcube_spark as dc

        result, files = dc.load(folder), {name: inside(lists, f"{name}.parquet") for name in ("strong", "confirmed")}
        for name, file in files.items():
            result.actors(**{name: True}, out=file, overwrite=True)
        return files

    planned = plan()
    scan, cases = submit("scan", planned), summarize(planned["result"])
    scan >> cases
    scan >> ban_lists(planned["result"], planned["lists"])
    alert(cases)


@dag(**DAILY)
def dcube() -> None:
    @task(multiple_outputs=True)
    def plan(data_interval_end: datetime | None = None) -> dict[str, Any]:
        until = in_utc(data_interval_end)
        settings = Variable.get("dcube", default={}, deserialize_json=True)
        # With an actor and no target, the watch scans every column.
        searched = ["dims"] if "dims" in settings else ["actor", *settings.keys() & {"target"}]
        checked("dcube", settings, (*REQUIRED, *searched, *settings.keys() & POSTING), OPTIONAL)
        flags = {name: settings[name] for name in (*SEARCHED, *REQUIRED[1:], *POSTING) if name in settings}
        last = "--once", f"--until={until:%Y-%m-%dT%H:%M:%S}"
        return submission("watch.py", settings, flags, *last) | {"state": settings["state"]}

    @task(multiple_outputs=False)
    def summarize(state: str) -> list[dict[str, Any]]:
        """The alerts that no run has handed on yet, whichever run found them."""
        import dcube_spark as dc
        from dcube_spark.storage.folder import kind_of
        from dcube_spark.storage.location import locate

        if kind_of(locate(state)) is None:  # The log has had no rows yet.
            return []
        cursor = locate(state) / CURSOR
        last = int(bytes(cursor.read()) or 0) if cursor.exists() else 0
        return [brief(alert) for alert in dc.alerts(state, after=last)]

    @task
    def alert(state: str, alerts: list[dict[str, Any]]) -> None:
        """Writes the alerts to the task's log. Send them to your chat or pager from here."""
        from dcube_spark.storage.location import locate

        for own in alerts:
            print(f"Group {own['id']} is {own['event']} in {own['result']}: mass {own['mass']:,}, {own['values']}")
            print(own["summary"])
            (locate(state) / CURSOR).write(str(own["number"]).encode())

    planned = plan()
    watch = submit("watch", planned)
    summary = summarize(planned["state"])
    watch >> summary
    alert(planned["state"], summary)


def in_utc(end: datetime | None) -> datetime:
    if end is None:
        raise AirflowFailException("this run has no data interval; trigger it with a logical date")
    return datetime.fromtimestamp(end.timestamp(), timezone.utc)


def checked(variable: str, settings: dict[str, Any], needed: tuple[str, ...], optional: tuple[str, ...]) -> None:
    if lacking := [name for name in needed if not (settings.get(name) and isinstance(settings[name], str))]:
        raise AirflowFailException(
            f"the Variable {variable} needs a string for {', '.join(lacking)}; see docs/reference/platforms.md#airflow"
        )
    if unknown := sorted(settings.keys() - {*needed, *optional}):
        raise AirflowFailException(f"the Variable {variable} has no use for {', '.join(unknown)}")
    if not isinstance(settings.get("options", []), list):
        raise AirflowFailException('the setting options must be a list, as in ["--bad-rows", "skip"]')


def submission(job: str, settings: dict[str, Any], flags: dict[str, str], *last: str) -> dict[str, Any]:
    spelled = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    return {
        "job": settings.get("job", str(Path(__file__).with_name(job))),
        "conf": CONF | settings.get("conf", {}),
        "arguments": [settings["input"], *spelled, *map(str, settings.get("options", [])), *last],
    }


def submit(task_id: str, planned: Any) -> SparkSubmitOperator:
    return SparkSubmitOperator(
        task_id=task_id,
        conn_id="spark_default",
        name="dcube-{{ ts_nodash }}",
        application=planned["job"],
        application_args=planned["arguments"],
        conf=planned["conf"],
        durable=False,  # dcube goes on from its own state and checkpoints.
    )


def inside(folder: str, name: str) -> str:
    """The address of a file in a folder, whose own address may end in settings, as in s3://logs?region=eu-west-1."""
    path, mark, query = folder.partition("?") if "://" in folder else (folder, "", "")
    return f"{path.rstrip('/')}/{name}{mark}{query}"


def result_before(results: str, name: str) -> str | None:
    """The latest whole result of an earlier run. A day that failed has left none."""
    from dcube_spark.storage.folder import kind_of
    from dcube_spark.storage.location import locate

    folder = locate(results)
    names = [child.base_name for child in folder.children()] if folder.exists() else []
    earlier = sorted((own for own in names if re.fullmatch(r"\d{8}T\d{6}Z", own) and own < name), reverse=True)
    return next((inside(results, own) for own in earlier if kind_of(folder / own) == "result"), None)


def brief(alert: dict[str, Any]) -> dict[str, Any]:
    block = alert["block"]
    facts = {name: alert[name] for name in ("number", "event", "id", "window", "result", "summary")}
    facts |= {name: block.get(name) for name in ("rank", "mass", "expected")}
    facts |= {"shape": [len(values) for values in block["values"].values()], "victims": alert.get("victims", False)}
    return facts | {"values": {dim: values[:VALUES_SHOWN] for dim, values in block["values"].items()}}


dcube_scan()
dcube()
