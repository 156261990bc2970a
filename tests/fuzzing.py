"""Fuzzes the readers: `python tests/fuzzing.py CASES [FIRST]`.

Each case is a log of some format with random damage. It is read in two processes: with the C modules built under
AddressSanitizer, and with only the slow readers that define each format. It must end in a result or an InputError, and
in the same one in both.
"""

import gzip
import json
import os
import random
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import traceback
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PIECES = [
    *(bytes([n]) for n in b'",;\t |\n\r\\#{}[]:-.07e\0\x01\x1a\x1f\xff\xc3'),
    *b'"" \\" \r\n \\u \\ud800 null true 1e999 007 123456789 4294967296 \xef\xbb\xbf \xc2\xa0'.split(b" "),
    b"Total,5", b"$1,045", b"\n#Fields: b a\n", b"\n#fields\tb\ta\n", b"\nb,a,t\n", b"[" * 600, b"x" * 70,
]  # fmt: skip


def log_of(rng):
    """A small log, and the names of two of its columns and of its time."""
    cells = [
        (rng.choice(["7", "12", "ann", "Bo b", "é"]), rng.randrange(30), 1710513005 + n * 999)
        for n in range(rng.randint(1, 30))
    ]
    objects = [{"a": a, "s": {"b": b}, "t": t} for a, b, t in cells]
    sep = rng.choice(",;\t|")

    def lines(head, line):
        return head + "".join(line.format(*cell) + "\n" for cell in cells)

    return rng.choice(
        [
            (lines(f"a{sep}b{sep}t\n", sep.join(["{}"] * 3)), "a", "b", "t"),
            (lines("", '"{}",{},{}'), "1", "2", "3"),
            (lines("", "{1} {1} {2}"), "1", "2", "3"),
            (lines("a,b,t\n", "{0},${1},24/03/{1} 10:00 CET"), "a", "b", "t"),
            (lines("#separator \\x09\n#fields\ta\tb\tt\n", "{}\t{}\t{}"), "a", "b", "t"),
            (lines("#Fields: date time a b\n", "2024-03-15 10:00:{1} {1} {2}"), "a", "b", "time"),
            (lines("", '{1} - - [15/Mar/2024:07:30:05 -0700] "GET /{0} HTTP/1.1" 200 {1}'), "uri", "8", "4"),
            ("".join(json.dumps(own) + "\n" for own in objects), "a", "s.b", "t"),
            (json.dumps(objects, indent=rng.choice([None, 1])), "a", "s.b", "t"),
            (json.dumps({"n": 1, "data": objects}), "a", "s.b", "t"),
        ]
    )


def case_of(seed):
    rng = random.Random(seed)
    text, a, b, time = log_of(rng)
    data = bytearray(text.encode())
    for _ in range(rng.choice([0, 1, 1, 2, 3, 8])):
        place, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        added = rng.choice([rng.choice(PIECES), rng.choice(PIECES), data[other : other + rng.randrange(40)], b""])
        data[place : place + rng.choice([0, 0, 1, 3, 30, len(data) * (rng.random() < 0.1)])] = added
    options = rng.choice(
        [
            {"dims": [a, b]},
            {"dims": [a, b], "fold": a},
            {"dims": [a], "measure": b},
            {"dims": [a, time], "bucket": {time: "1h"}},
            {"dims": [a], "where": f"`{b}` > 5 OR `{time}` < '2024-03-16'"},
        ]
    )
    options |= {"part_size": rng.choice([8, 40, 4000]), "bad_rows": rng.choice(["skip", "skip", "fail"])}
    return gzip.compress(data) if rng.random() < 0.05 else bytes(data), options


def outcome_of(seed):
    """What reading and scoring the case gives, in the current folder."""
    import dcube_spark as dc

    data, options = case_of(seed)
    Path("log").write_bytes(data)
    running = {"part_size": options.pop("part_size"), "threads": 1, "memory": "1GB"}
    try:
        result = dc.detect(
            "log", **options, **running, k=1, method="paper", density=lambda mass, *_: mass, savable=False
        )
        return [result.to_dict(), result.run["rows"], result.score("log", "paper", **running).to_pydict()]
    except dc.InputError as error:
        return str(error)
    except Exception:
        return {"crash": traceback.format_exc()[-700:]}


def work(form, seeds):
    from dcube_spark.formats.delimited import parser
    from dcube_spark.formats.json.quick import QuickReader

    assert (parser._native is None) == (form == "plain")
    if form == "plain":
        parser.Parser._quickly = QuickReader.read = lambda *_: None
    warnings.simplefilter("ignore")
    for seed in seeds:
        print(seed, end=" ", flush=True)
        print(json.dumps(outcome_of(seed)), flush=True)
        for path in Path().glob("dcube-bad-rows-*"):
            path.unlink()


def sanitized(folder):
    """Builds a copy of the package under AddressSanitizer, and gives the environment that runs it."""
    package = shutil.copytree(ROOT / "dcube_spark", folder / "dcube_spark", ignore=shutil.ignore_patterns("*.so"))
    flags = ["-shared", "-fPIC", "-g", "-O1", "-fsanitize=address", "-I", sysconfig.get_path("include")]
    for source in package.rglob("*.c"):
        subprocess.run(["gcc", *flags, source, "-o", source.with_suffix(".so")], check=True)
    return {
        "PYTHONPATH": str(folder),
        "LD_PRELOAD": " ".join(map(runtime, ["libasan.so", "libstdc++.so.6"])),
        # Python's and Arrow's own allocators would hide the ends of their blocks.
        "PYTHONMALLOC": "malloc",
        "ARROW_DEFAULT_MEMORY_POOL": "system",
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16",
    }


def runtime(name):
    """The path of one of GCC's libraries, if it has that one."""
    found = shutil.which("gcc") and subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
    return found if found and os.path.isabs(found) else None


def compare(cases, first=0):
    """The faults, and how many cases gave a result."""
    with tempfile.TemporaryDirectory() as temporary:
        forms, runs = {"compiled": sanitized(Path(temporary)), "plain": {"DCUBE_NATIVE": "0"}}, []
        for form, env in forms.items():
            (folder := Path(temporary, form)).mkdir()
            with open(folder / "out", "w") as out:
                command = [sys.executable, __file__, str(cases), str(first), form]
                env = os.environ | env | {"TMPDIR": str(folder)}
                runs.append(subprocess.Popen(command, cwd=folder, env=env, stdout=out, stderr=subprocess.STDOUT))
        statuses = [run.wait() for run in runs]
        outputs = [Path(temporary, form, "out").read_text().splitlines() for form in forms]
    faults = ["\n".join(lines[-60:]) for lines, status in zip(outputs, statuses, strict=True) if status]
    faults += [
        f"{one}\n{other}" for one, other in zip(*outputs, strict=False) if one != other or ' {"crash"' in one[:20]
    ]
    return faults, sum(" [{" in line[:20] for line in outputs[0])


if __name__ == "__main__":
    count, start = int(sys.argv[1]), int([*sys.argv, 0][2])
    if sys.argv[3:]:
        work(sys.argv[3], range(start, start + count))
    else:
        found, results = compare(count, start)
        print(*found, f"{count:,} cases, {results:,} with a result, {len(found)} faults", sep="\n\n")
        sys.exit(bool(found))
