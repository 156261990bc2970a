"""What the report's tests do with a page."""

import csv
import io

HOSTILE = [
    "<script>window.hacked=1</script>",
    '"><img src=x onerror="window.hacked=1">',
    "</title></code></svg><!--",
    "'; DROP TABLE t; --",
    "&lt;b&gt;",
    "\x1b[2J\u202egnp.exe\0",
]


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def write_note(page, note):
    press(page, "n")
    page.keyboard.insert_text(note)
    press(page, "Enter")


def downloaded(page, key):
    """The name and the text of the file that a key gives."""
    with page.expect_download() as download:
        press(page, key)
    return download.value.suggested_filename, download.value.path().read_bytes().decode()


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"), newline="")))


def queued(page):
    """The ranks in the queue, in its order."""
    return [int(rank) for rank in texts(page, ".queue .head > b")]


def listed(page, selector):
    """The texts of some cells of the members' table, on all of its pages."""
    found, following = texts(page, selector), page.locator(".members >> text=Next")
    while following.is_enabled():
        following.dispatch_event("click")
        found += texts(page, selector)
    return found


def opened(page):
    return texts(page, "#case .facts > b")[0]


def overflows(page, width):
    page.set_viewport_size({"width": width, "height": 768})
    return page.evaluate("[...document.querySelectorAll('html, #case')].some((e) => e.scrollWidth > e.clientWidth)")
