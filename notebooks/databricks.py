# Databricks notebook source
# MAGIC %md
# MAGIC # From a table to a ban list
# MAGIC
# MAGIC | Set the widget | And the notebook |
# MAGIC |---|---|
# MAGIC | `scan_table` | Scans that table, explains its cases, applies your decisions and writes ban lists (part 1) |
# MAGIC | `table` | Watches that table, and gives an alert for each new group (part 2) |
# MAGIC | Neither | Shows both parts on made-up logs |
# MAGIC
# MAGIC docs/reference/platforms.md#databricks has the set-up.
# MAGIC Change the path in the next cell to where you uploaded the package.

# COMMAND ----------

# MAGIC %pip install /Volumes/main/default/dcube/dcube_spark-0.2.0.tar.gz

# COMMAND ----------

# ruff: noqa: E402, F821
# Databricks defines spark, dbutils, display and displayHTML.
dbutils.library.restartPython()

# COMMAND ----------

dbutils.widgets.text("scan_table", "", "Table to scan")
dbutils.widgets.text("explain", "", "Scan: account to explain (empty: one of case 1)")
dbutils.widgets.text("table", "", "Table to watch")
dbutils.widgets.text("actor", "account", "Column of those who act")
dbutils.widgets.text("target", "product", "Column of what they act on (empty: scan every column)")
dbutils.widgets.text("dims", "", "Or columns to search for dense blocks")
dbutils.widgets.text("time", "time", "Column of times")
dbutils.widgets.text("measure", "", "With dims: column of weights")
dbutils.widgets.text("bucket", "", "Buckets, as in time=1h,amount=10")
dbutils.widgets.text("where", "", "Rows to use, in SQL (empty: all)")
dbutils.widgets.text("window", "60d", "How much of the log each search covers")
dbutils.widgets.text("every", "30d", "How far the window slides")
dbutils.widgets.text("until", "", "The log is complete up to (empty: its latest row)")
dbutils.widgets.text("webhook", "", "Also post alerts to the URL in this secret, as SCOPE/KEY")
dbutils.widgets.text("webhook_format", "json", "What to post: json, slack or teams")
dbutils.widgets.text("volume", "/Volumes/main/default/dcube", "Volume for work data and results")
dbutils.widgets.text("name", "", "Name of this scan or watch (empty: the table's)")
dbutils.widgets.text("out_tables", "main.default.dcube", "Start of the output tables' names")

# COMMAND ----------

import datetime
import json
from pathlib import Path

import dcube_spark as dc


def widget(name):
    return dbutils.widgets.get(name).strip() or None


is_sample = not (widget("scan_table") or widget("table"))
scanning, watching = is_sample or widget("scan_table"), is_sample or widget("table")
for name in ("time", "window", "every", "volume", "out_tables") if watching else ("actor", "volume"):
    if widget(name) is None:
        raise ValueError(f"the widget {name} is empty")
volume = Path(widget("volume"))
if not volume.is_dir():
    raise ValueError(f"there is no volume at {volume}; make one with CREATE VOLUME, or change the widget")
outcome = {}

# COMMAND ----------

# MAGIC %md
# MAGIC # Part 1: scan
# MAGIC
# MAGIC `scan` needs to know who acts and when, and works out what the other columns are. It lists *cases*: groups of
# MAGIC accounts that agree in those columns. It uses the decisions made so far, and compares with the last result.

# COMMAND ----------

if scanning:
    if is_sample:
        from dcube_spark.synthetic.shop import shop_log

        home, rows, columns = volume / "sample-scan", shop_log().table, {"actor": "account", "time": "time"}
    else:
        home, rows = volume / "scans" / (widget("name") or widget("scan_table")), spark.table(widget("scan_table"))
        rows = rows.where(widget("where")) if widget("where") else rows
        columns = {"actor": widget("actor"), "time": widget("time")}
    home.mkdir(parents=True, exist_ok=True)
    decisions, today = home / "decisions.csv", home / str(datetime.datetime.now(datetime.timezone.utc).date())
    if is_sample or not decisions.exists():
        decisions.write_text("")
    earlier = [manifest.parent for manifest in home.glob("????-??-??/manifest.json") if manifest.parent < today]

    def scan():
        saving = {"out": today, "overwrite": True, "work_dir": volume / "work"}
        return dc.scan(rows, **columns, decisions=decisions, baseline=max(earlier, default=None), **saving)

    applied, cases = decisions.read_bytes(), scan()
    print(cases)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Read the cases
# MAGIC
# MAGIC A *strong* case agrees in three unrelated kinds of column. A *weak* one may be a household or an office. The
# MAGIC accounts in a case of *victims* were attacked, and must not be banned.

# COMMAND ----------

if scanning:
    displayHTML(cases._repr_html_())  # The page for notebooks, which is small enough for a cell.

# COMMAND ----------

# MAGIC %md
# MAGIC ## Explain one account

# COMMAND ----------

if scanning and (widget("explain") or cases.blocks):
    print(dc.explain(cases, widget("explain") or cases.blocks[0].values[cases.dims[0]][0]))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Decide
# MAGIC
# MAGIC For your own table, run calls like those below in a cell of your own, and then delete that cell. Ranks change
# MAGIC from scan to scan, so the same call would decide on another case next time. Or decide in the report, and upload
# MAGIC the file that it gives you as `decisions.csv`.

# COMMAND ----------

if is_sample:
    dc.decide(cases, 1, confirm=True, note="review farm", decisions=decisions)
    dc.decide(cases, 3, dismiss=True, note="our office", decisions=decisions)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Scan again, and write the ban lists
# MAGIC
# MAGIC `strong.parquet` has the accounts of all strong cases, reviewed or not. `confirmed.parquet` has those
# MAGIC that you have confirmed. Both leave out the cases of victims.

# COMMAND ----------

if scanning:
    if decisions.read_bytes() != applied:
        applied, cases = decisions.read_bytes(), scan()
    lists = "strong", "confirmed"
    for name in lists:
        cases.actors(**{name: True}, out=home / f"{name}.parquet", overwrite=True)
    display(spark.read.parquet(str(home / "strong.parquet")))

    outcome["scan"] = {name: str(home / f"{name}.parquet") for name in lists} | {
        "result": str(today),
        "decisions": str(decisions),
        "cases": [
            {name: getattr(case, name) for name in ("rank", "verdict", "summary")}
            | {"event": "grown" if case.added else "new"}
            for case in cases.blocks
            if (case.strong or case.decision) and (case.new is not False or case.added)
        ],
    }

# COMMAND ----------

# MAGIC %md
# MAGIC # Part 2: watch
# MAGIC
# MAGIC Each run reads what the table has gained, and says which groups are new, have grown or ended. The table is read
# MAGIC on the cluster. The volume keeps the rows that later windows need, and the results.

# COMMAND ----------

alerts = []
if watching:
    if widget("table"):
        events, log = spark.table(widget("table")), f"table:{widget('table')}"
    else:
        from dcube_spark.synthetic.reviews import review_log

        log = review_log().table
        events = spark.createDataFrame(log.to_pandas())
    display(events.limit(10))

    state = volume / "watches" / (widget("name") or widget("table") or "sample")
    roles = {"actor": widget("actor"), "target": widget("target")}
    posting = {}
    if widget("webhook"):
        scope, _, key = widget("webhook").partition("/")
        posting = {"webhook": dbutils.secrets.get(scope, key), "webhook_format": widget("webhook_format")}
    dc.watch(
        log,
        **({"dims": widget("dims"), "measure": widget("measure")} if widget("dims") else roles),
        **{name: widget(name) for name in ("time", "where", "window", "every", "until")},
        bucket=widget("bucket") and [bucket.strip() for bucket in widget("bucket").split(",")],
        state=state,
        work_dir=volume / "work",
        once=True,
        **posting,
    )

    # The number of the last alert that a run handed on. The last cell moves it, so a run that fails loses none.
    cursor = state / "notebook-cursor"
    if state.exists():
        alerts = dc.alerts(state, after=int(cursor.read_text() or 0) if cursor.exists() else 0)
for alert in alerts:
    print(f"{alert['window']['last']}: group {alert['id']} is {alert['event']}. {alert['summary']}")

# COMMAND ----------

# MAGIC %md
# MAGIC ## The latest window in which a group was new or grew
# MAGIC
# MAGIC `_blocks` has a row for each group, `_values` its members, and `_tuples` the events in it.

# COMMAND ----------

if found := [state / alert["result"] for alert in alerts if alert["event"] != "ended"]:
    result = dc.load(found[-1])
    displayHTML(result.to_html())
    result.save_tables(widget("out_tables"), overwrite=True, spark=spark)
    display(spark.table(f"{widget('out_tables')}_blocks").orderBy("rank"))
    display(spark.table(f"{widget('out_tables')}_values").where("block = 1").orderBy("mass", ascending=False))
    display(result.score(events).orderBy("dcube_score", ascending=False).limit(100))

# COMMAND ----------

# The output of a job's run, and what dbutils.notebook.run returns.
if watching:
    facts = ("number", "event", "id", "window", "result", "summary")
    outcome["state"] = str(state)
    outcome["alerts"] = [
        {name: own[name] for name in facts}
        | {"shape": [len(values) for values in own["block"]["values"].values()], "rank": own["block"]["rank"]}
        | {"victims": own.get("victims", False)}
        for own in alerts
    ]
if alerts:
    cursor.write_text(str(alerts[-1]["number"]))
dbutils.notebook.exit(json.dumps(outcome))
