"""A small log to search, and `dcube` run so that it is killed at a chosen point."""

import datetime
import os
import random
import signal
import subprocess
import sys

import pyarrow as pa

DIMS = ["user", "item", "time"]
SEARCH = {"dims": DIMS, "measure": "amount", "k": 2, "theta": 1.4, "method": "paper"}


def event_log(seed=0, rows=600):
    """Strings, nulls, timestamps and real measures, with two dense blocks."""
    rng = random.Random(seed)
    start = datetime.datetime(2024, 3, 31, tzinfo=datetime.timezone.utc)
    users = [None, "Zoë", "007", "a,b", "名前", *(f"user {n}" for n in range(35))]

    def event(some_users, items, hours):
        time = start + datetime.timedelta(hours=rng.choice(hours))
        return {
            "user": rng.choice(some_users),
            "item": rng.choice(items),
            "time": time,
            "amount": rng.randrange(999) / 100,
        }

    events = [event(users, [None, *range(-5, 25)], range(24)) for _ in range(rows * 3 // 5)]
    events += [event(users[:5], [3, 4, None], [1, 2]) for _ in range(rows // 4)]
    events += [event(users[20:23], [-5, 20], [23]) for _ in range(rows * 3 // 20)]
    rng.shuffle(events)
    return pa.Table.from_pylist(events)


def as_flags(options):
    """Keyword arguments as the options of the command."""
    spelled = {name: ",".join(value) if isinstance(value, list) else value for name, value in options.items()}
    return [f"--{name.replace('_', '-')}={value}" for name, value in spelled.items()]


def killed_at(point, *arguments, env=None):
    """Run the command until it starts the work that `point` names, such as "block 2, pass 1", and SIGKILL it."""
    done = subprocess.run(
        [sys.executable, __file__, point, *map(str, arguments)], capture_output=True, text=True, timeout=300, env=env
    )
    assert done.returncode == -signal.SIGKILL, done.stderr


def _run_until(point, arguments):
    from dcube_spark.cli.main import main
    from dcube_spark.engines.base import Engine
    from dcube_spark.storage.location import Location

    def fatal(method, reached):
        def call(*given):
            if reached(*given):
                os.kill(os.getpid(), signal.SIGKILL)
            return method(*given)

        return call

    Engine.describe = fatal(Engine.describe, lambda _, work: work == point)
    Location.write_all = fatal(Location.write_all, lambda file, *_: f"writing {file.name}" == point)
    return main(arguments)


if __name__ == "__main__":
    sys.exit(_run_until(sys.argv[1], sys.argv[2:]))
