"""A page in the system's Chromium, with no network."""

import contextlib
import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

SECTIONS = "[...document.querySelectorAll('section')].map(s => [s.id, s.innerText])"


@contextlib.contextmanager
def browsed(path):
    """The page, and a list of its requests, console messages, errors and dialogs."""
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        assert not os.environ.get("CI"), "CI installs Chromium"
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        unresolved = ["--host-resolver-rules=MAP * ^NOTFOUND"]  # or it looks for its own updates
        started = playwright.chromium.launch(executable_path=browser, args=unresolved)
        page = started.new_page(offline=True, viewport={"width": 1100, "height": 900})
        events = []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        yield page, events


def sections(page):
    return dict(page.evaluate(SECTIONS))


def lines(page):
    """The names of the lines that the explorer has drawn."""
    labels = page.evaluate("Chart.getChart('explorer-series').data.datasets.map(s => s.label)")
    return [label for label in labels if label]


def hover(page, chart, dataset, index):
    """Moves the mouse to a point that is drawn, and gives the lines of the tooltip."""
    canvas, found = page.locator(f"#explorer-{chart}"), f"Chart.getChart('explorer-{chart}')"
    canvas.scroll_into_view_if_needed()
    x, y = page.evaluate(f"(p => [p.x, p.y])({found}.getDatasetMeta({dataset}).data[{index}])")
    box = canvas.bounding_box()
    page.mouse.move(box["x"] + x, box["y"] + y)
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(f"(t => [...t.title, ...t.body[0].lines])({found}.tooltip)")
