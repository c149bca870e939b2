"""Put the figures of `book/sliders.py` on their chapters' pages."""

import json
import shutil
from pathlib import Path
from typing import Any

from bokeh.embed import json_item
from bokeh.util.paths import static_path
from sphinx.application import Sphinx

import tenorlab as tl
from book.jgb import MATURITIES
from book.sliders import OPENINGS, Opening

BOKEH = ["bokeh.min.js", "bokeh-widgets.min.js"]
HOW = {True: " Your browser solves the model as you move a slider.", False: ""}


def draw(opening: Opening) -> tl.plots.Explorer:
    """Return a chapter's figure, with the chapter's words on its sliders."""
    spans = {name: span for name, (_, *span) in opening.sliders.items()}
    figure = tl.plots.explore(opening.model, **spans, **opening.options)
    plot, _, row = figure.layout.children
    for slider in row.children:
        slider.title = opening.sliders[slider.name][0]
        slider.value = opening.starts.get(slider.name, slider.value)
    if opening.market:
        terms = MATURITIES[plot.x_range.end >= MATURITIES]
        quotes = 100 * opening.market.zero_rate(terms)
        curves = [x.data_source.data[x.glyph.y] for x in plot.renderers]
        plot.scatter(terms, quotes, color="black", size=6)
        # The axes must hold the dots too. The tags are the range that the figure starts with.
        plot.y_range.tags = [0, max(map(max, [quotes, *curves]))]
        plot.x_range.end *= 1.01
    return figure


def add_sliders(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Write a page's figure as a script, and load it after Bokeh's, which the pages share."""
    if not (opening := OPENINGS.get(name := page.removeprefix("book/"))):
        return
    folder, figure = Path(app.outdir, "_static", "sliders"), draw(opening)
    folder.mkdir(parents=True, exist_ok=True)
    for script in BOKEH:
        shutil.copyfile(static_path() / "js" / script, folder / script)
    arguments = json.dumps([json_item(figure.layout), opening.caption + HOW[figure.live]])
    (folder / f"{name}.js").write_text(f"showSliders(...{arguments});\n", encoding="utf-8")
    for script in [*BOKEH, f"{name}.js"]:
        app.add_js_file(f"sliders/{script}", priority=900, loading_method="defer")
