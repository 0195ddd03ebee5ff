"""The explorer in headless Chromium."""

import json
import os
import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.serving import HOSTILE, LISTENERS, serving
from tests.support import MUSIC, labels
from tests.test_learning import HIDDEN, WORDS, library

expect.set_options(timeout=30_000)


@pytest.fixture
def visit(sqlite):
    """Opens the explorer. The test fails if the page logs an error, breaks its policy or calls another host."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    faults = []
    with ExitStack() as stack:

        def open_page(path="", *options, **settings):
            address = stack.enter_context(serving(sqlite.url, *options))
            browser = stack.enter_context(sync_playwright()).chromium.launch(executable_path=program)
            stack.callback(browser.close)
            page = browser.new_page(base_url=address, **settings)
            page.on("pageerror", faults.append)
            page.on("dialog", faults.append)
            page.on("console", lambda line: "status of 4" in line.text or faults.append(line.text))
            page.on("request", lambda each: address in each.url or faults.append(each.url))
            page.goto(path or "/")
            return page

        yield open_page
    assert not faults


def shown(page):
    return page.locator(".hit .label")


def test_a_search_by_keyboard_alone(sqlite, visit):
    ranker, page = sqlite.run(MUSIC).ranker(), visit()
    expect(page.get_by_role("heading", name="Type to search")).to_be_visible()
    page.keyboard.type("nirvana pol")
    expect(shown(page)).to_have_text(labels(ranker.search("nirvana pol", prefix=True)))
    expect(shown(page).first.locator("mark")).to_have_text("Polly")
    for key in "ArrowDown", "Tab", "Enter":
        page.keyboard.press(key)
    expect(page.locator(".why svg .node .title")).to_contain_text(["nirvana", "Nirvana", "Nevermind"])
    page.reload()
    expect(page.get_by_role("searchbox")).to_have_value("nirvana pol")
    expect(page.locator(".why svg")).to_be_visible()

    page.get_by_role("searchbox").focus()
    for key in "ArrowDown", "Enter":
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_have_text("Polly")
    expect(page.locator(".fields")).to_contain_text("acoustic")
    page.locator(".fields").get_by_role("link", name="Nevermind").press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("Nevermind")
    expect(page.get_by_role("region", name="Linked rows").get_by_role("link", name="Polly")).to_be_visible()
    page.go_back()
    expect(page.get_by_role("heading", level=1)).to_have_text("Polly")
    page.go_back()
    expect(shown(page).first).to_be_focused()

    page.keyboard.press("/")
    page.keyboard.type("lithum\n")
    expect(page.locator(".remark")).to_contain_text("Searched for lithium")
    page.get_by_role("link", name="Next").press("Enter")
    expect(shown(page)).to_have_text(labels(ranker.search("lithum", offset=10)))
    page.get_by_role("link", name=re.compile(r"track\s*1$")).press("Enter")
    expect(shown(page)).to_have_text(labels(ranker.search("lithum", tables="track")))
    expect(page.locator(":focus")).to_contain_text("track")


def test_stored_text_stays_text_on_a_dark_phone(sqlite, visit):
    sqlite.run(MUSIC + LISTENERS)
    page = visit("/?q=friends&why=1", color_scheme="dark", viewport={"width": 360, "height": 740})

    def check():
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
        assert not page.locator("main img, main script").count() and "hunter2" not in page.content()

    expect(shown(page).first).to_have_text(HOSTILE)
    expect(page.locator(".chains")).to_contain_text(HOSTILE)
    expect(page.locator("body")).to_have_css("background-color", "rgb(17, 20, 28)")
    check()
    shown(page).first.click()
    expect(page.locator(".fields")).to_contain_text(f"9007199254740993name{HOSTILE}")
    check()
    page.get_by_role("link", name="Schema").click()
    expect(page.locator(".edge.inferred")).to_have_count(1)
    expect(page.get_by_role("row", name="listener.password")).to_contain_text("looks like a secret")
    page.locator(".node", has_text="listener").click()
    expect(page.locator(".reason").first).to_be_visible()
    check()
    page.goto("/?view=tune&q=friends")
    expect(page.get_by_role("region", name="After")).to_contain_text(HOSTILE)
    page.get_by_role("slider").first.press("Home")
    expect(page.get_by_role("button", name="Save")).to_be_disabled()
    check()
    page.goto("/?view=row&table=track&key=99")
    expect(page.get_by_role("alert")).to_contain_text("no row of 'track'")


def test_rates_are_tried_saved_and_undone(sqlite, visit):
    ranker = library(sqlite).installed("")
    before, page = labels(ranker.search(WORDS[0])), visit(f"/?view=tune&q={WORDS[0]}", "--allow-weights")
    sliders = page.get_by_role("slider")
    expect(sliders.first).to_be_visible()
    at_first = sliders.evaluate_all("all => all.map(each => each.value)")
    for key in "End", "Home":
        page.get_by_role("slider", name="cites backward").press(key)
    assert sum(map(str.__ne__, at_first, sliders.evaluate_all("all => all.map(each => each.value)"))) == 1
    page.get_by_role("slider", name="cites backward").press("End")
    rates = {"cites": {"backward": 1}}
    after = labels(ranker.search(WORDS[0], weights=rates))
    assert after != before
    sides = [shown(page.get_by_role("region", name=name)) for name in ("Before", "After")]
    for _ in range(2):
        expect(sides[1]).to_have_text(after)
        expect(sides[0]).to_have_text(before)
        page.reload()
    sides[1].first.click()
    expect(page.locator(".fields")).to_be_visible()
    page.get_by_role("link", name="Tune").click()
    expect(sides[1]).to_have_text(after)
    page.get_by_role("button", name="Save", exact=True).click()
    expect(sides[0]).to_have_text(after)
    assert ranker.weights.list()["cites"].backward == 1
    page.get_by_role("button", name="Undo last save").click()
    expect(sides[0]).to_have_text(before)


def test_marked_hits_are_exported_and_learned_from(sqlite, visit):
    ranker, page, marked = library(sqlite).ranker(), visit(), []
    for query in WORDS[:8]:
        page.goto(f"/?view=tune&q={query}&weights={json.dumps(HIDDEN)}")
        hits = ranker.search(query, weights=HIDDEN)
        expect(shown(side := page.get_by_role("region", name="After"))).to_have_text(labels(hits))
        side.get_by_role("button").evaluate_all("buttons => buttons.forEach(button => button.click())")
        marked += [(query, (hit.table, (str(hit.key["id"]),)), 1) for hit in hits]
    page.get_by_role("button", name="Reset").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    assert ranker.weights.read_examples(csv=Path(download.value.path())) == marked
    page.get_by_role("button", name="Learn rates").click()
    learned = ranker.weights.learn(marked)
    expect(page.locator(".remark").last).to_contain_text(str(learned))
    expect(page.get_by_role("slider", name="cites backward")).to_have_value(
        f"{learned.weights['cites']['backward']:.2g}"
    )
    assert learned.improved
