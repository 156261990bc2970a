"""One install of the wheel. environments/test_packaging.py has the other ways to install."""

import json
import sys

import pytest

from environments.installing import UV, copy_of_the_tree, demo_without_spark, run


@pytest.mark.slow
def test_the_wheel_installs_and_runs_the_demo(tmp_path_factory, tmp_path):
    repository = copy_of_the_tree(tmp_path_factory.mktemp("repository"))
    run(*UV, "build", "--wheel", "--python", sys.executable, cwd=repository)
    (wheel,) = repository.glob("dist/*.whl")
    assert json.loads(demo_without_spark(wheel.as_uri(), repository, tmp_path))["blocks"]
