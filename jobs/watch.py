"""`dcube watch` for spark-submit. It takes that command's arguments; see docs/reference/platforms.md."""

import importlib.util
import sys
from pathlib import Path

if __name__ == "__main__":
    if importlib.util.find_spec("dcube_spark") is None:  # Run from a clone that was never installed.
        sys.path.append(str(Path(__file__).resolve().parents[1]))
    if importlib.util.find_spec("dcube_spark") is None:
        sys.exit("dcube: error: the driver lacks dcube-spark; pip install it there, or pass its zip with --py-files")
    from dcube_spark.cli.main import run

    sys.argv.insert(1, "watch")
    run()
