"""The Jupyter notebooks, each run from top to bottom by a kernel."""

import os
import re
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT, shared


@pytest.fixture
def execute(tmp_path, scratch, monkeypatch):
    """Runs a notebook far from the checkout, and gives its printed text and its displays."""
    # The kernel is started as `python`.
    monkeypatch.setenv("PATH", f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("DARPA", raising=False)

    def run(name):
        notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
        nbformat.validate(notebook)
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
        return printed, [output.data for output in outputs if "data" in output]

    return run


@pytest.mark.slow
def test_the_quick_start_goes_from_a_log_to_a_ban_list(execute):
    printed, displays = execute("quick_start.ipynb")
    assert "What speaks against it" in printed and "Not shown: 1 dismissed group" in printed
    assert "The list has 60 accounts, and 60 of them are in the planted farm" in printed
    assert "report.html" in printed
    assert any("text/html" in data and "2 strong cases" in data["text/plain"] for data in displays)


@pytest.mark.exhaustive
def test_the_walk_through_finds_the_planted_attacks(execute):
    printed, displays = execute("network_intrusion.ipynb")
    assert min(map(float, re.search(r"precision (\S+), recall (\S+)", printed).groups())) > 0.95
    assert "60 source(s) from 203.0.113.1: seen on Monday" in printed
    assert "1 source(s) from 198.51.100.99: new" in printed
    assert "this step is skipped" in printed
    assert any("image/png" in data for data in displays)


@pytest.mark.exhaustive
def test_the_walk_through_finds_attacks_in_darpa(execute, monkeypatch):
    monkeypatch.setenv("DARPA", str(shared("data/darpa.zip")))
    shares = re.findall(r"([\d.]+)% attacks", execute("network_intrusion.ipynb")[0])
    assert len(shares) == 5
    assert float(shares[0]) > 99
