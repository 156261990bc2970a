"""Kills and stalls appends to a tensor, and then watches a log: appending_job.py FOLDER LOCAL_FOLDER"""

import json
import sys
from pathlib import Path

from pyspark.sql import SparkSession

sys.path.insert(0, str(Path(__file__).parents[1]))
import growing

if __name__ == "__main__":
    folder, local = sys.argv[1], Path(sys.argv[2])
    SparkSession.builder.getOrCreate()
    growing.assert_appends_are_atomic(folder, local, step=3)
    for later in (0, 1):
        growing.assert_a_stalled_append_harms_nothing(folder, local, later)
    log = growing.write_all(local / "story", growing.story(600)[2:5])
    (local / "alerts.json").write_text(json.dumps(growing.watch(f"file://{log}", f"{folder}/state")))
