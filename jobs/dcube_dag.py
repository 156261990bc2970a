"""An Airflow DAG that follows a growing log with `dcube watch`, and hands on each alert once.

Put it in the DAGs folder with watch.py, and set the Variable `dcube`. docs/airflow.md lists the settings.
"""

from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import CronDataIntervalTimetable, Variable, dag, task
from airflow.sdk.exceptions import AirflowFailException

# A bare cron string would give each run an empty data interval, since Airflow 3.
SCHEDULE = CronDataIntervalTimetable("@daily", timezone="UTC")
REQUIRED = ("input", "time", "window", "every", "state", "work_dir")
SEARCHED = ("actor", "target", "dims")
OPTIONAL = ("options", "conf", "job")
# A file in the state, with the number of the last alert that was handed on.
CURSOR = "airflow-cursor"
# XCom lives in Airflow's database, and a block can have millions of values.
VALUES_SHOWN = 10


@dag(
    schedule=SCHEDULE,
    start_date=datetime(2025, 1, 1, tzinfo=timezone.utc),
    catchup=False,
    max_active_runs=1,  # A state has one writer at a time.
    default_args={"retries": 2},
    doc_md=__doc__,
)
def dcube() -> None:
    @task(multiple_outputs=True)
    def plan(data_interval_end: datetime | None = None) -> dict[str, Any]:
        if data_interval_end is None:
            raise AirflowFailException("this run has no data interval; trigger it with a logical date")
        settings = checked(Variable.get("dcube", default={}, deserialize_json=True))
        flags = [
            f"--{name.replace('_', '-')}={settings[name]}" for name in (*SEARCHED, *REQUIRED[1:]) if name in settings
        ]
        until = datetime.fromtimestamp(data_interval_end.timestamp(), timezone.utc)
        return {
            "job": settings.get("job", str(Path(__file__).with_name("watch.py"))),
            # On a table it is Spark that reads the times of a --where, in the session's zone.
            "conf": {"spark.sql.session.timeZone": "UTC"} | settings.get("conf", {}),
            "arguments": [
                settings["input"],
                *flags,
                *map(str, settings.get("options", [])),
                "--once",
                f"--until={until:%Y-%m-%dT%H:%M:%S}",
            ],
            "state": settings["state"],
        }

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
            (locate(state) / CURSOR).write(str(own["number"]).encode())

    planned = plan()
    watch = SparkSubmitOperator(
        task_id="watch",
        conn_id="spark_default",
        name="dcube-{{ ts_nodash }}",
        application=planned["job"],
        application_args=planned["arguments"],
        conf=planned["conf"],
        durable=False,  # dcube goes on from its own state.
    )
    summary = summarize(planned["state"])
    watch >> summary
    alert(planned["state"], summary)


def checked(settings: dict[str, Any]) -> dict[str, Any]:
    needed = (*REQUIRED, *(["dims"] if "dims" in settings else ["actor", "target"]))
    if lacking := [name for name in needed if not (settings.get(name) and isinstance(settings[name], str))]:
        raise AirflowFailException(f"the Variable dcube needs a string for {', '.join(lacking)}; see docs/airflow.md")
    if unknown := sorted(settings.keys() - {*needed, *OPTIONAL}):
        raise AirflowFailException(f"the Variable dcube has no use for {', '.join(unknown)}")
    if not isinstance(settings.get("options", []), list):
        raise AirflowFailException('the setting options must be a list, as in ["--bad-rows", "skip"]')
    return settings


def brief(alert: dict[str, Any]) -> dict[str, Any]:
    block = alert["block"]
    facts = {name: alert[name] for name in ("number", "event", "id", "window", "result")}
    facts |= {name: block[name] for name in ("shape", "mass", "expected")}
    return facts | {"values": {dim: values[:VALUES_SHOWN] for dim, values in block["values"].items()}}


dcube()
