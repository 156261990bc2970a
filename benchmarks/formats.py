"""How fast each text format is read, beside CSV of the same rows."""

import json

import numpy as np
import pandas as pd

from harness import DCUBE, heading, main, row, timed

ROWS = 2_000_000
AGENT = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/120.0 Safari/537.36"
NAMES = "time src uri status bytes agent"
RECORD = (
    '{{"ts":{epoch}.25,"src":{{"ip":"{src}","port":443}},"uri":"{uri}","status":200,"bytes":{size},"agent":"{agent}"}}'
)
# Each format's head, line, separator of lines and end, and its names for the source, the target and the time.
FORMATS = {
    "CSV": (NAMES.replace(" ", ",") + "\n", "{day}T{clock},{src},{uri},200,{size},{agent}", "\n", "\n", "src,uri,time"),
    "Zeek": (
        "#fields\t" + NAMES.replace(" ", "\t") + "\n",
        "{epoch}.250000\t{src}\t{uri}\t200\t{size}\t{agent}",
        "\n",
        "\n#close\n",
        "src,uri,time",
    ),
    "W3C (IIS)": (
        f"#Fields: date {NAMES}\n",
        "{day} {clock} {src} {uri} 200 {size} {plus}",
        "\r\n",
        "\r\n",
        "src,uri,time",
    ),
    "Access log": (
        "",
        '{src} - - [15/Mar/2024:{clock} +0000] "GET {uri} HTTP/1.1" 200 {size} "-" "{agent}"',
        "\n",
        "\n",
        "remote_addr,uri,time_local",
    ),
    "Load balancer": (
        "",
        "h2 {day}T{clock}.186641Z app/lb/1 {src}:{size} 10.0.0.6:80 0.0 0.2 0.0 200 200 5 {size} "
        '"GET {uri} HTTP/2.0" "{agent}"',
        "\n",
        "\n",
        "client_ip,uri,time",
    ),
    "JSON Lines, nested": ("", RECORD, "\n", "\n", "src.ip,uri,ts"),
    "JSON envelope": ('{"Records":[', RECORD, ",", "]}", "src.ip,uri,ts"),
}


def events():
    """A day of requests in order of time, from long-tailed sources to long-tailed pages."""
    random = np.random.default_rng(0)
    sources, pages = ((size * random.random(ROWS) ** 3).astype(int) for size in (200_000, 20_000))
    epochs = np.sort(random.integers(86400, size=ROWS)) + 1710460800
    clocks = pd.to_datetime(epochs, unit="s").strftime("%H:%M:%S")
    for source, page, epoch, clock, size in zip(
        sources, pages, epochs, clocks, random.integers(1024, 60000, ROWS), strict=True
    ):
        who = f"10.{source >> 16}.{source >> 8 & 255}.{source & 255}"
        yield {"src": who, "uri": f"/item/{page}", "epoch": epoch, "day": "2024-03-15", "clock": clock, "size": size}


def speeds(data, options):
    heading("Format", "MB", "Reading (s)", "MB a second", "Share of CSV's")
    rates, rows = {}, []
    for name, (head, line, between, end, dims) in FORMATS.items():
        path = data.folder / f"format-{name.replace(' ', '-')}"
        if not path.exists():
            rows, agents = rows or list(events()), {"agent": AGENT, "plus": AGENT.replace(" ", "+")}
            path.write_text(head + between.join(line.format(**own, **agents) for own in rows) + end)
        seconds = []
        for _ in range(3):
            search = ["--dims", dims, "--bucket", dims.rpartition(",")[2] + "=1h", "-k", 1, "--method", "paper"]
            timed(*DCUBE, "detect", path, *search, "--out", data.folder / "result", "--overwrite")
            run = json.loads((data.folder / "result/run.json").read_text())
            assert run["rows"]["used"] == ROWS
            seconds.append(run["seconds"]["read"])
        size = path.stat().st_size / 1e6
        rates[name] = size / np.median(seconds)
        row(name, round(size), np.median(seconds), round(rates[name]), f"{rates[name] / rates['CSV']:.0%}")


if __name__ == "__main__":
    main(__doc__, [speeds])
