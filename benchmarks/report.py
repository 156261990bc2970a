"""How long the report takes to make, to open and to answer, in headless Chromium.

python benchmarks/report.py --data /tmp/bench
"""

import shutil
import statistics
import time

from playwright.sync_api import sync_playwright

import dcube_spark as dc
from harness import DCUBE, SHARED, heading, main, row, timed

REPEAT = 5
# Resolves once the browser has painted what was done before.
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def visit(browser, file, account):
    """The seconds to open the page, turn to the next case, confirm it, and search for an account."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    time.sleep(1.5)  # The browser's own start is not the page's.
    steps = [
        lambda: page.goto(file.as_uri()),
        lambda: page.keyboard.press("j"),
        lambda: page.keyboard.press("c"),
        lambda: page.fill(".queue input", account),
    ]
    taken = [seconds(lambda step=step: (step(), page.evaluate(PAINTED))) for step in steps]
    assert page.locator("#case h2").is_visible()
    page.close()
    return taken


def measure(name, folder, *command):
    whole = timed(*DCUBE, *command, "--out", folder, "--overwrite").seconds
    making = statistics.median(seconds(dc.load(folder).to_html) for _ in range(3))
    result, file = dc.load(folder), (folder / "report.html").resolve()
    account = str(result.blocks[-1].values[result.dims[0]][0])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        visits = [visit(browser, file, account) for _ in range(REPEAT)]
    medians = map(statistics.median, zip(*visits, strict=True))
    row(name, f"{len(result.blocks):,}", file.stat().st_size / 1e6, whole, making, *medians)


def pages(data, options):
    logs = SHARED / "data"
    heading(
        "Log",
        "Cases",
        "MB",
        "Whole command, s",
        "Making the page, s",
        "Opening, s",
        "Next, s",
        "Confirm, s",
        "Search, s",
    )
    transfers = [logs / "hop_transfers.csv.gz", "--actor=src", "--counterparty=dst", "--ignore=label"]
    measure("Hop, scan", data.folder / "report-hop", "scan", *transfers, "--profiles", logs / "hop_wallets.csv.gz")
    posts = [logs / "german_election.csv.gz", "--actor=account", "--target=url", "--time=time"]
    measure("German election, rings", data.folder / "report-rings", "rings", *posts)


if __name__ == "__main__":
    main(__doc__, [pages])
