"""A figure whose sliders move a model's parameters and state, with no server behind it."""

import html
import re
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tenorlab import _inputs
from tenorlab._inputs import NONNEGATIVE, Array, Bounds
from tenorlab.core import Model
from tenorlab.core.parameters import moved, numbers_in
from tenorlab.plots.live import live
from tenorlab.plots.style import COLORS

_RATES = ("zero_rate", "forward_rate")


class Explorer(NamedTuple):
    """What `explore` returns. A notebook shows it.

    Attributes
    ----------
    layout : Bokeh column
        The plot, a line of notes and the sliders, for use with Bokeh's own functions.
    live : bool
        Whether the browser solves the model. If not, it holds curves computed in advance.
    """

    layout: Any
    live: bool

    def html(self) -> str:
        """Return a whole web page, which needs no network. Write it to a file to share it."""
        from bokeh.embed import file_html

        return file_html(self.layout, "inline", "tenorlab")

    def _repr_html_(self) -> str:
        page, height = html.escape(self.html()), 410 + 25 * len(self.layout.children[2].children)
        return f'<iframe srcdoc="{page}" width="100%" height="{height}" frameborder="0"></iframe>'


def explore(
    model: Model, /, *, maturity: Any = 30.0, t: float = 0.0, curves: Any = _RATES, **values: Any
) -> Explorer:
    """Return the model's yield curve, with sliders for its state and parameters.

    It needs Bokeh, which ``pip install bokeh`` installs, but neither a server nor a network. The
    browser solves an affine or quadratic model, fitted to a curve or not, by JavaScript that is
    generated from its Riccati system. Any other model has its curves computed in advance, at every
    position of the sliders, which takes a solve for each set of parameters. So does one with a
    term that JavaScript lacks, such as a Python function, or with a narrow peak in time. The plot
    is shaded where the bond price has exploded, and a line below it says so, or says that the
    sliders give no valid model. The library's other warnings are repeated there only for curves
    computed in advance.

    Parameters
    ----------
    model : Model
    maturity : float or array
        The longest maturity, or all of them. They are counted from today.
    t : float
        The date of the curve and of the state.
    curves : list or dict
        The rates to draw, as names of the model's methods, such as ``"term_premium"``. A dict
        gives each label such a name, or a function ``f(model, maturity, t=, **state)``. Only zero
        and forward rates can be solved in the browser.
    **values
        For each factor or parameter, a number, or a slider's ``(low, high)`` or
        ``(low, high, count)`` with the count of its positions. A parameter starts at the model's
        value, and a factor halfway. Inner parameters have dotted names, as in `calibrate`. With
        numbers alone, every factor and parameter gets a slider around its value; for curves
        computed in advance, only the first three parameters do.

    Examples
    --------
    >>> import tenorlab as tl
    >>> model = tl.CIR(kappa=0.3, theta=0.05, sigma=0.1)
    >>> tl.plots.explore(model, r=0.03)  # doctest: +SKIP
    >>> figure = tl.plots.explore(model, r=(0, 0.1), sigma=(0, 0.5))  # doctest: +SKIP
    >>> open("cir.html", "w", encoding="utf-8").write(figure.html())  # doctest: +SKIP
    """
    if not find_spec("bokeh"):
        raise ImportError("explore needs the package Bokeh, which `pip install bokeh` installs")
    _inputs.require_type("model", model, Model, "a model, such as sde.model(...) returns")
    t, ends = _inputs.number("t", t, NONNEGATIVE), _inputs.array("maturity", maturity, nan=False)
    if len(dates := np.unique(ends if ends.ndim else np.linspace(t, ends, 121))) < 2:
        raise ValueError(f"maturity={maturity!r} must be later than t={t:g}, or a list of several")
    spans = {name: x for name, x in values.items() if np.ndim(x)}
    model, state = moved(model, {}, {name: x for name, x in values.items() if name not in spans})
    state |= {name: np.mean(x[:2]) for name, x in spans.items() if name in model._state_bounds}
    factors, at = model._checked_state(state, t), partial(moved, model, state)
    known = {k: (_inputs.number(k, x), model._state_bounds[k]) for k, x in factors.items()}
    known |= numbers_in(model)
    if unknown := spans.keys() - known.keys():
        raise TypeError(f"{min(unknown)} cannot have a slider; the numbers are {list(known)}")
    curves = curves if isinstance(curves, dict) else {str(x): x for x in np.ravel(curves)}

    def draw(changes: dict[str, Any]) -> Array:
        other, x = at(changes)
        rates = (partial(f, other) if callable(f) else getattr(other, f) for f in curves.values())
        return np.stack([rate(dates, t=t, **x) for rate in rates], axis=-2)

    sliders = [_slider(name, spans.get(name), known[name], 101) for name in spans or known]
    if not (solved := set(curves.values()) <= set(_RATES) and live(at, sliders, np.r_[t, dates])):
        names = spans or [*known][: len(factors) + 3]
        counts = dict.fromkeys(names, 3) | dict.fromkeys(spans | factors, 7)
        sliders = [_slider(name, spans.get(name), known[name], counts[name]) for name in names]
        for x in sliders:
            x.value = x.start + x.step * round((x.value - x.start) / x.step)
    first = draw({x.name: min(x.value, x.end) for x in sliders})
    code, data = solved or ("null", _table(draw, sliders, factors, first.shape))
    columns = dict(zip(curves, 100 * first, strict=True))
    data |= {"date": t, "dates": dates, "names": list(curves)}
    data |= {"kinds": [*map(str, curves.values())]} if solved else {}
    return Explorer(_layout(dates - t, columns, sliders, code, data), bool(solved))


def _slider(name: str, span: Any, known: tuple[float, Bounds], count: int) -> Any:
    from bokeh.models import PrintfTickFormatter, Slider

    value, bounds = known
    reach = 0.8 * abs(value) or 0.02
    span = np.clip([value - reach, value + reach], *bounds) if span is None else span
    if len(span) not in (2, 3) or not span[0] < span[1] or (count := (*span, count)[2]) < 2:
        raise ValueError(f"{name}={span!r} must be (low, high) or (low, high, count), low first")
    low, high = (_inputs.number(name, end, bounds) for end in span[:2])
    step = (high - low) / (_inputs.count(f"the count of {name}", count) - 1)
    value = min(max(value, low), high)
    # Bokeh would take a title with TeX's delimiters for markup; an invisible joiner parts them.
    title = re.sub(r"[$\\]", "\\g<0>\u2060", name)
    look = {"title": title, "format": PrintfTickFormatter(format="%.4g"), "width": 140}
    return Slider(name=name, start=low, end=high, step=step, value=value, **look)


def _table(draw: Callable[..., Array], sliders: list[Any], factors: Any, shape: Any) -> Any:
    """Return the curves at every position of the sliders, and what the library said there."""
    counts = [round((x.end - x.start) / x.step) + 1 for x in sliders]
    if np.prod([*counts, *shape], dtype=float) > 5e6:
        raise ValueError(
            f"this model's curves are computed in advance, and sliders with {counts} positions "
            "need too many; use fewer sliders, or (low, high, count) with a lower count"
        )
    table, notes = np.full((*counts, *shape), np.nan), np.full(counts, "", object)
    axes = {x.name: np.linspace(x.start, x.end, n) for x, n in zip(sliders, counts, strict=True)}
    mesh = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    # One solve serves every state, unless there is a warning, which may hold for only some.
    places: Any = ([slice(None)] if x in factors else range(len(axes[x])) for x in axes)
    for k in (waiting := list(product(*places))):
        point = {x: m[k][..., None] if x in factors else m[k].flat[0] for x, m in mesh.items()}
        with _inputs.gathered_warnings() as said:
            try:
                table[k] = draw(point)
            except (ValueError, ArithmeticError) as error:
                said.append(f"there is no curve here: {error}")
        notes[k] = "; ".join(dict.fromkeys(said))
        if said and any(isinstance(i, slice) for i in k):
            waiting += product(*(np.r_[range(n)[i]] for n, i in zip(counts, k, strict=True)))
    return {"table": table.ravel(), "notes": notes.ravel().tolist()}


def _layout(terms: Array, columns: Any, sliders: list[Any], code: str, data: Any) -> Any:
    from bokeh import models, plotting

    wide: Any = {"sizing_mode": "stretch_width"}
    plot: Any = plotting.figure(x_range=(0, terms[-1]), y_range=(0, 1), tools="", **wide)
    plot.update(height=330, toolbar_location=None)
    plot.xaxis.axis_label, plot.yaxis.axis_label = "Years to maturity", "Rate (%)"
    plot.axis.axis_label_text_font_style, plot.axis.major_label_text_font_size = "normal", "13px"
    plot.add_layout(models.Legend(ncols=2, spacing=12, border_line_alpha=0), "above")
    plot.add_layout(shade := models.BoxAnnotation(visible=False, fill_color="#F2CFB3"))
    source = models.ColumnDataSource({"term": terms, **columns})
    for name, color, dash in zip(columns, cycle(COLORS), cycle(["solid", "dashed"])):
        look = {"legend_label": name.replace("_", " "), "line_dash": dash, "line_width": 2.5}
        plot.line("term", name, source=source, color=color, **look)
    note = models.Div(render_as_text=True, disable_math=True, min_height=36)
    data |= {"sliders": sliders, "source": source, "range": plot.y_range, "shade": shade}
    code = f"const system = {code};\n{Path(__file__).with_suffix('.js').read_text('utf-8')}"
    redraw = models.CustomJS(args={"data": data, "note": note}, code=code, module=False)
    for owner, event in [(plot, "inner_width"), *((x, "value") for x in sliders)]:
        owner.js_on_change(event, redraw)
    row = models.Row(*sliders, styles={"flex-wrap": "wrap", "gap": "0 14px"}, **wide)
    return models.Column(plot, note, row, styles={"background": "white", "color": "black"}, **wide)
