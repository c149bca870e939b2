"""Move every slider of the built book in Chromium, offline. `make pages` runs this."""

import warnings

import numpy as np
import pytest
import sympy as sp
from playwright.sync_api import expect

import tenorlab as tl
from book.sliders import OPENINGS
from tenorlab.core.parameters import moved
from tests.site.check_pages import SITE, logged_errors
from tools.verdicts import pages

PLOTTED = """() => {
    const [plot, note, row] = Bokeh.documents[0].roots()[0].children;
    const lines = plot.renderers.filter(x => x.glyph.type == "Line");
    const [redraw] = row.children[0].js_property_callbacks["change:value"];
    return {
        values: Object.fromEntries(row.children.map(x => [x.name, x.value])),
        terms: [...lines[0].data_source.data.term],
        curves: lines.map(x => [...x.data_source.data[x.glyph.y.field]]),
        note: note.text,
        live: !redraw.code.startsWith("const system = null"),
    };
}"""


def library(opening, values, terms):
    """Price the chapter's model at the sliders' values, by the public calls."""
    state = dict(opening.options)
    t, curves = state.pop("t", 0), state.pop("curves", ["zero_rate", "forward_rate"])
    state.pop("maturity", None)
    with warnings.catch_warnings(action="ignore"):
        model, state = moved(opening.model, state, values)
        curves = curves.values() if isinstance(curves, dict) else curves
        rates = (f if callable(f) else getattr(type(model), f) for f in curves)
        return np.array([rate(model, t + np.array(terms), t=t, **state) for rate in rates])


def compare(page, opening):
    plotted = page.evaluate(PLOTTED)
    expected = library(opening, plotted["values"], plotted["terms"])
    # A grid depends on which states it is asked for, within its tolerance in price.
    tol = 1e-9 if plotted["live"] else getattr(opening.model, "tol", 1e-9)
    tol /= np.clip(plotted["terms"], 0.25, 1)
    close = np.isclose(np.array(plotted["curves"]) / 100, expected, rtol=1e-7, atol=tol)
    assert close.all(), (plotted["values"], plotted["curves"], 100 * expected)
    assert np.isfinite(expected).all() or "explodes" in plotted["note"]
    return plotted


@pytest.mark.parametrize("name", OPENINGS)
def test_every_slider_gives_the_curves_of_the_library(browser, name):
    page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    errors, opening = logged_errors(page), OPENINGS[name]
    page.goto((SITE / "book" / f"{name}.html").as_uri())
    expect(page.locator("details.static-figure img")).to_be_attached(timeout=60_000)
    expect(page.locator("details.static-figure img")).to_be_hidden()
    tracks = page.locator("figure.sliders .noUi-base")
    expect(tracks).to_have_count(len(opening.sliders))
    before = compare(page, opening)
    for track, slider in zip(tracks.all(), opening.sliders, strict=True):
        box = track.bounding_box()
        assert 0 <= box["x"] < box["x"] + 100 < box["x"] + box["width"] <= 390
        for key in ("End", "Home"):
            track.locator(".noUi-handle").press(key)
            low_or_high = opening.sliders[slider][1 + (key == "End")]
            assert compare(page, opening)["values"][slider] == pytest.approx(low_or_high)
        # Each slider stays where it is clicked, so that the next moves from a new point.
        track.click(position={"x": 0.7 * box["width"], "y": box["height"] / 2})
        after = compare(page, opening)
        assert after["values"][slider] > opening.sliders[slider][1]
    assert after["curves"] != before["curves"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert errors == []
    page.close()


@pytest.mark.parametrize("name", OPENINGS)
def test_without_javascript_the_static_figure_shows(browser, name):
    page = browser.new_page(offline=True, java_script_enabled=False)
    page.goto((SITE / "book" / f"{name}.html").as_uri())
    expect(page.locator("article figure img").first).to_be_visible()
    page.close()


@pytest.mark.parametrize("name", [name for name, x in OPENINGS.items() if x.market])
def test_the_dots_of_the_market_are_in_view(browser, name):
    page = browser.new_page(offline=True)
    page.goto((SITE / "book" / f"{name}.html").as_uri())
    expect(page.locator("details.static-figure img")).to_be_attached(timeout=60_000)
    low, high, dots = page.evaluate("""() => {
        const plot = Bokeh.documents[0].roots()[0].children[0];
        const dots = plot.renderers.at(-1).data_source.data.y;
        return [plot.y_range.start, plot.y_range.end, [...dots]];
    }""")
    assert low < min(dots) < max(dots) < high
    page.close()


def test_only_pages_with_sliders_load_bokeh():
    loading = {x for x in pages() if "bokeh.min.js" in (SITE / f"{x}.html").read_text("utf-8")}
    assert loading == {f"book/{name}" for name in OPENINGS}


def test_a_notebooks_figure_works_offline_and_shows_names_as_text(browser, tmp_path):
    names = ["<img src=x> $$x$$", "</script>'\"`"]
    rate, speed = map(sp.Symbol, names)
    sde = tl.SDE(state=[rate], drift=[-speed * rate], diffusion=[[0.01]], short_rate=rate)
    model = sde.model(**{names[1]: 0.3})
    path = tmp_path / "notebook.html"
    path.write_text(tl.plots.explore(model, **{names[0]: 0.03})._repr_html_(), encoding="utf-8")
    page = browser.new_page(offline=True)
    errors = logged_errors(page)
    page.goto(path.as_uri())
    frame = page.frames[1]
    frame.locator(".noUi-handle").last.press("End")
    titles = frame.locator(".bk-slider-title").all_inner_texts()
    assert [title.replace("\u2060", "").rpartition(": ")[0] for title in titles] == names
    assert frame.locator("img").count() == 0
    plotted = frame.evaluate(PLOTTED)
    expected = model.replace(**{names[1]: 0.54}).zero_rate(plotted["terms"], **{names[0]: 0.03})
    np.testing.assert_allclose(plotted["curves"][0], 100 * expected, atol=1e-7)
    assert errors == []
    page.close()
