# Databricks notebook source
# MAGIC %md
# MAGIC # Watch a table for groups that act in lockstep
# MAGIC
# MAGIC Each run reads what a Unity Catalog table has gained, and says which groups are new, have grown or ended.
# MAGIC With the widget `table` empty, it goes through a made-up review log. docs/databricks.md has the set-up.
# MAGIC
# MAGIC Change the path in the next cell to where you uploaded the package.

# COMMAND ----------

# MAGIC %pip install /Volumes/main/default/dcube/dcube_spark-0.2.0.tar.gz

# COMMAND ----------

# ruff: noqa: E402, F821
# Databricks defines spark, dbutils, display and displayHTML.
dbutils.library.restartPython()

# COMMAND ----------

dbutils.widgets.text("table", "", "Table (empty: a sample)")
dbutils.widgets.text("actor", "account", "Column of those who act")
dbutils.widgets.text("target", "product", "Column of what they act on")
dbutils.widgets.text("dims", "", "Or columns to search for dense blocks")
dbutils.widgets.text("time", "time", "Column of times")
dbutils.widgets.text("measure", "", "With dims: column of weights")
dbutils.widgets.text("bucket", "", "Buckets, as in time=1h,amount=10")
dbutils.widgets.text("where", "", "Rows to use, in SQL (empty: all)")
dbutils.widgets.text("window", "60d", "How much of the log each search covers")
dbutils.widgets.text("every", "30d", "How far the window slides")
dbutils.widgets.text("until", "", "The log is complete up to (empty: its latest row)")
dbutils.widgets.text("volume", "/Volumes/main/default/dcube", "Volume for work data and the state")
dbutils.widgets.text("name", "", "Name of this watch (empty: the table's)")
dbutils.widgets.text("out_tables", "main.default.dcube", "Start of the output tables' names")

# COMMAND ----------

import json
from pathlib import Path

import dcube_spark as dc


def widget(name):
    return dbutils.widgets.get(name).strip() or None


for name in ("time", "window", "every", "volume", "out_tables"):
    if widget(name) is None:
        raise ValueError(f"the widget {name} is empty")
volume = Path(widget("volume"))
if not volume.is_dir():
    raise ValueError(f"there is no volume at {volume}; make one with CREATE VOLUME, or change the widget")

if widget("table"):
    events, log = spark.table(widget("table")), f"table:{widget('table')}"
else:
    from dcube_spark.synthetic.reviews import review_log

    log = review_log().table
    events = spark.createDataFrame(log.to_pandas())
display(events.limit(10))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Watch
# MAGIC
# MAGIC A table is read on the cluster. The volume keeps the rows that later windows need, and the results.

# COMMAND ----------

state = volume / "watches" / (widget("name") or widget("table") or "sample")
roles = {"actor": widget("actor"), "target": widget("target")}
dc.watch(
    log,
    **({"dims": widget("dims"), "measure": widget("measure")} if widget("dims") else roles),
    **{name: widget(name) for name in ("time", "where", "window", "every", "until")},
    bucket=widget("bucket") and [bucket.strip() for bucket in widget("bucket").split(",")],
    state=state,
    work_dir=volume / "work",
    once=True,
)

# The number of the last alert that a run handed on. The last cell moves it, so a run that fails loses none.
cursor = state / "notebook-cursor"
alerts = dc.alerts(state, after=int(cursor.read_text() or 0) if cursor.exists() else 0) if state.exists() else []
for alert in alerts:
    print(f"{alert['window']['last']}: group {alert['id']} is {alert['event']}, of shape {alert['block']['shape']}")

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
facts = [
    {name: alert[name] for name in ("number", "event", "id", "window", "result")} | {"shape": alert["block"]["shape"]}
    for alert in alerts
]
if alerts:
    cursor.write_text(str(alerts[-1]["number"]))
dbutils.notebook.exit(json.dumps({"state": str(state), "alerts": facts}))
