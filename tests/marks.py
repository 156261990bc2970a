"""Gives the marks that no test has to spell out: what its fixtures need, and which of its cases are repeats."""

from pathlib import Path

import pytest

MARKS = {"spark_home": "jvm", "browser": "browser"}
# Tests that share a server go to one worker, so that it starts once. The first that a test uses decides.
SERVERS = {
    "spark": "classic",
    "connect": "connect",
    "connect_url": "connect",
    "standalone": "standalone",
    "browser": "browser",
    "moto": "moto",
}


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """`quick_cases` takes the ids of some cases, or a number for the first so many. The others are `exhaustive`."""
    cases = yield
    if isinstance(cases, list) and cases and (mark := cases[0].get_closest_marker("quick_cases")):
        ids = [case.callspec.id for case in cases]
        quick = ids[: mark.args[0]] if isinstance(mark.args[0], int) else mark.args
        assert set(quick) <= set(ids), f"quick_cases names {quick}, but {cases[0].originalname} has {ids}"
        for case in cases:
            if case.callspec.id not in quick:
                case.add_marker("exhaustive")
    return cases


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        used = {*item.fixturenames}
        if "session" in used:  # It asks for its kind of session only when it runs.
            used.add(item.callspec.params["session"])
        for fixture in used & MARKS.keys():
            item.add_marker(MARKS[fixture])
        if server := next((server for fixture, server in SERVERS.items() if fixture in used), None):
            item.add_marker(pytest.mark.xdist_group(server))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A test without the mark finds a Java that only says what the test lacks."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("jvm"):
            patch.setenv("JAVA_HOME", str(Path(__file__).with_name("no-java")))
        return (yield)
