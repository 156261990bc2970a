"""A real browser for the report's tests."""

import shutil

import pytest

from support import need

QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    need(path, "Chromium (.ci/run installs it)")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[f"--disable-{name}" for name in QUIET])


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page in a browser profile of its own. It must ask for nothing else, and draw no complaint."""
    pages, trouble = [], []

    def open_page(html, **settings):
        file = tmp_path / f"shown-{len(pages)}.html"
        file.write_text(html, encoding="utf-8")
        pages.append(page := browser.new_page(viewport={"width": 1366, "height": 768}, **settings))
        page.set_default_timeout(15_000)
        page.on("request", lambda request: request.url.startswith(file.as_uri()) or trouble.append(request.url))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.goto(file.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert trouble == []
