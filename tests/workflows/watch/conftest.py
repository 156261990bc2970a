import pytest

from growing import story, watch, write_all


@pytest.fixture(scope="session")
def told(tmp_path_factory):
    """The story's log, and the state and the alerts of watching it at once."""
    folder = tmp_path_factory.mktemp("story")
    return write_all(folder / "log", story(600)), folder / "state", watch(folder / "log", folder / "state")
