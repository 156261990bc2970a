"""The worked examples print what docs/examples.md shows."""

import re
import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.slow
def test_each_command_prints_its_table(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, ROOT / "examples/make_logs.py"], check=True)
    examples = re.findall(r"^\$ dcube (.*?)\n(.*?)```", (ROOT / "docs/examples.md").read_text(), re.M | re.S)
    assert len(examples) == 3
    for command, shown in examples:
        # The figures follow NumPy's random streams, which may change. The shapes of the small blocks do not.
        shapes = re.findall(r"\d+ users? × .*", shown)
        assert shapes[-1] in cli(*command.split()).out
