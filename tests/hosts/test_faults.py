"""A run gives the same bytes though a worker dies or a link is cut in the middle of it."""

import time

import pytest

from growing import put, write_all
from hosts.logs import DAYS, READING, ROLES

DETECT = f"detect @/log {READING} -k 2 --method paper --out @/found"
RINGS = f"rings @/log {ROLES} --out @/found"
# The seconds for which the run must stand still. A request to S3 times out and is tried again several times in them.
STALL = 15
# As docs/reference/spark.md advises.
EXCLUDING = {
    "spark.excludeOnFailure.enabled": "true",
    "spark.excludeOnFailure.application.maxFailedTasksPerExecutor": 1,
}


@pytest.fixture(autouse=True)
def log(twins):
    write_all(twins.inbox / "log", DAYS)


def finish_without(worker, application, cluster):
    """The worker is killed, and is started again for the next test."""
    cluster.hosts[worker].kill()
    try:
        application.finished()
    finally:
        cluster.start_worker(worker)


@pytest.mark.parametrize(("command", "work_dir"), [(DETECT, True), (RINGS, False)], ids=["S3", "executors' disks"])
def test_a_worker_is_killed(command, work_dir, twins, cluster):
    with twins.started(command, work_dir) as application:
        application.wait_for_second_pass()
        finish_without("worker2", application, cluster)
    assert "worker2" in application.lost_hosts() and application.hosts_of("pass")[-1] == {"worker1"}
    twins.same_result("found")


def test_a_worker_is_killed_while_segments_are_merged(twins, cluster):
    for day in (len(DAYS), len(DAYS) + 1):
        put(twins.inbox / "log", day, DAYS[0])
        twins.run(f"prepare @/log @/tensor {READING} --append", "encoding")
    with twins.started("detect @/tensor -k 1 --method paper --out @/found") as application:
        application.wait_for(lambda: any(application.hosts_of("merging")), "a task of the merge was done")
        finish_without("worker2", application, cluster)
    assert "worker2" in application.lost_hosts() and application.hosts_of("pass")[0] == {"worker1"}
    twins.same_result("found")


def test_a_worker_loses_the_storage_for_a_while(twins, cluster):
    with twins.started(DETECT) as application:
        application.wait_for_second_pass()
        with cluster.cut("worker1", "storage"):
            passes, since = 0, time.monotonic()
            while time.monotonic() - since < STALL:
                assert application.process.poll() is None, "the run did not wait for the link"
                if passes != (passes := len(application.hosts_of("pass"))):
                    since = time.monotonic()
                time.sleep(0.5)
    assert "worker1" in set().union(*application.hosts_of("pass")[passes:])
    twins.same_result("found")


def test_spark_can_leave_out_a_worker_that_has_lost_the_storage(twins, cluster):
    with twins.started(RINGS, settings=EXCLUDING) as application:
        application.wait_for_second_pass()
        with cluster.cut("worker1", "storage"):
            application.finished()
    assert "worker1" not in application.lost_hosts() and application.hosts_of("pass")[-1] == {"worker2"}
    twins.same_result("found")


def test_a_worker_loses_the_driver_until_it_is_given_up(twins, cluster):
    """Its task is run again on the other worker, though the first try could still write to the storage."""
    with twins.started(RINGS) as application:
        application.wait_for_second_pass()
        with cluster.cut("worker1", "driver"):
            application.wait_for(lambda: "worker1" in application.lost_hosts(), "the driver gave up on worker1")
    tries = [task for task in application.events("TaskEnd") if task["Task End Reason"]["Reason"] == "Success"]
    assert any(task["Task Info"]["Attempt"] or task["Stage Attempt ID"] for task in tries)
    twins.same_result("found")
