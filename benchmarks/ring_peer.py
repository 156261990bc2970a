"""coordination-network-toolkit's network of actors who hit the same targets at about the same time, then Louvain."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from harness import timed

_LOUVAIN = """
import json, sys, networkx
network = networkx.read_graphml(sys.argv[1]).to_undirected()
groups = networkx.community.louvain_communities(network, seed=0) if network.number_of_edges() else []
print(json.dumps([sorted(group) for group in groups if len(group) >= 3]))
"""


def groups(data, window, weight, frame):
    """The groups of three or more actors, and the seconds that it took to get them from a CSV file."""
    tools = data.folder / "toolkit/bin"
    if not (tools / "compute_networks").exists():
        subprocess.run([sys.executable, "-m", "venv", tools.parent], check=True)
        subprocess.run([tools / "pip", "install", "-q", "coordination-network-toolkit==1.5.2", "networkx"], check=True)
    # A row is a repost, by its actor, of its target.
    posts = {"message_id": range(len(frame)), "user_id": frame.actor, "username": frame.actor}
    posts |= {"repost_id": "t" + frame.target.astype(str), "reply_id": "", "message": ""}
    posts |= {"timestamp": frame.time.astype("M8[s]").astype(int), "urls": ""}
    with tempfile.TemporaryDirectory(dir=data.folder) as folder:
        csv, database, network = (Path(folder, name) for name in ("posts.csv", "posts.db", "network.graphml"))
        pd.DataFrame(posts).to_csv(csv, index=False)
        settings = ["--time_window", window, "--min_edge_weight", weight, "--n_cpus", 2]
        output = ["--output_file", network, "--output_format", "graphml"]
        steps = [
            timed(tools / "compute_networks", database, "preprocess", "--format", "csv", csv),
            timed(tools / "compute_networks", database, "compute", "co_retweet", *settings, *output),
            timed(tools / "python", "-c", _LOUVAIN, network),
        ]
    return [set(group) for group in json.loads(steps[-1].out)], sum(step.seconds for step in steps)
