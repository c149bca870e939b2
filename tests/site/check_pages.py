"""Open every built page in Chromium, offline. `make pages` runs this after `make book`."""

from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from playwright.sync_api import expect

from tools.verdicts import ROOT, claims, pages

SITE = ROOT / "_build" / "html"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]

# Text outside code that still looks like LaTeX, an unknown macro (which MathJax paints red), or a
# formula that MathJax did not reach.
UNTYPESET = r"""() => {
    const article = document.querySelector("article").cloneNode(true);
    const found = [...article.querySelectorAll(".math")]
        .filter(e => !e.querySelector("mjx-container"))
        .concat([...article.querySelectorAll("mjx-merror, [mathcolor=red]")])
        .map(e => e.textContent);
    article.querySelectorAll("pre, code, mjx-container, style").forEach(e => e.remove());
    return found.concat(article.textContent.match(/\\[a-zA-Z(\[]+.{0,30}|\$.{0,30}/g) || []);
}"""

# Short inline formulas that scroll. The test's browser hides scrollbars, but a reader's draws them.
SCROLLING = """() => [...document.querySelectorAll('mjx-container:not([display="true"])')]
    .filter(e => e.clientWidth < 200 && e.scrollWidth > e.clientWidth)
    .map(e => e.textContent)"""


# Code and written tables that scroll sideways. A table of results may: it must keep its columns.
TOO_WIDE = """() => [...document.querySelectorAll("article pre, article :has(> table.table)")]
    .filter(e => e.scrollWidth > e.clientWidth + 1)
    .map(e => e.textContent.slice(0, 60))"""


@cache
def text_of(path):
    return path.read_text(encoding="utf-8")


def exists(url):
    parts = urlsplit(url)
    path = Path(url2pathname(parts.path))
    return path.is_file() and (
        not parts.fragment or f'id="{unquote(parts.fragment)}"' in text_of(path)
    )


def logged_errors(page):
    errors = []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    return errors


@pytest.mark.parametrize("name", ["genindex", "search"])
def test_the_pages_that_sphinx_adds_log_no_error(browser, name):
    page = browser.new_page(offline=True)
    errors = logged_errors(page)
    page.goto((SITE / f"{name}.html").as_uri())
    assert errors == []
    page.close()


@pytest.mark.parametrize("name", pages())
def test_page(browser, name):
    page, requests = browser.new_page(viewport={"width": 1300, "height": 900}, offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    errors = logged_errors(page)
    page.goto((SITE / f"{name}.html").as_uri())
    page.evaluate("window.MathJax?.startup?.promise")

    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
    links = page.eval_on_selector_all("a[href]", "links => links.map(a => a.href)")
    local = {url for url in links + requests if url.startswith("file:")}
    assert [url for url in local if not exists(url)] == []
    images = "images => images.filter(i => !i.naturalWidth || !i.alt.includes(' ')).map(i => i.src)"
    assert page.eval_on_selector_all("article img", images) == []
    assert page.evaluate(UNTYPESET) == []
    assert page.evaluate(SCROLLING) == []
    for width in (1300, 390):
        page.set_viewport_size({"width": width, "height": 900})
        page.evaluate("stackWideTables()")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(TOO_WIDE) == []
    assert page.locator(".caption-number").count() == 0
    if (ROOT / f"{name}.ipynb").exists():
        served = page.eval_on_selector("a.btn-download-source-button", "link => link.href")
        assert served == (SITE / "notebooks" / f"{Path(name).name}.ipynb").as_uri()
    assert errors == []
    page.close()


def test_every_link_of_the_errata_shows_its_verdict(browser):
    page = browser.new_page(offline=True)
    page.goto((SITE / "book" / "errata.html").as_uri())
    links = page.eval_on_selector_all("article a[href*='#claim-']", "all => all.map(a => a.href)")
    assert len(links) == sum("printed" in claim for claim in claims())
    for url in sorted(links):
        page.goto(url)
        expect(page.locator(f"#{urlsplit(url).fragment}")).to_be_in_viewport(timeout=30_000)
    page.close()


def test_a_phone_shows_each_erratum_to_its_end(browser):
    page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    page.goto((SITE / "book" / "errata.html").as_uri())
    page.eval_on_selector_all("article details", "all => all.forEach(fold => fold.open = true)")
    page.evaluate("fitFormulas()")
    cut = "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.textContent)"
    assert page.eval_on_selector_all("article mjx-container", cut) == []
    page.close()
