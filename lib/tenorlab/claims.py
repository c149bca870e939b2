"""Verdicts on the statements of a paper, each resting on checks that can fail.

A check (`zero`, `close` or `holds`) computes whether something is so. A verdict takes checks,
raises `ClaimError` unless they come out as it requires, and otherwise shows one line. In a
notebook that line carries a record, from which the book's list of claims and its errata are made,
and `table` gathers the lines at the end.

Examples
--------
>>> import sympy as sp
>>> from tenorlab import claims
>>> x = sp.Symbol("x")
>>> check = claims.zero(sp.cosh(x)**2 - sp.sinh(x)**2 - 1)
>>> claims.confirmed("demo:eq-1", "The identity holds.", check)
Confirmed (demo:eq-1). The identity holds. [the residual is symbolically zero]
"""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

__all__ = [
    "Check",
    "ClaimError",
    "close",
    "confirmed",
    "corrected",
    "holds",
    "no_data",
    "redrawn",
    "refuted",
    "stand_in",
    "table",
    "zero",
]

_RANKS = {
    "result": "which changes a result",
    "misprint": "a misprint that would break an implementation",
    "slip": "a small slip",
    "transcription": "perhaps the transcription's fault",
}
_rows: dict[str, str] = {}


class ClaimError(AssertionError):
    """A check did not come out as its verdict requires."""


@dataclass(frozen=True)
class Check:
    """The outcome of one computation.

    `evidence` says what a pass shows, in words that are the same on every machine. `found` is
    the computed detail, for the message of a failure.
    """

    passed: bool
    evidence: str
    found: str


def zero(
    *residuals: Any, at: Mapping[Any, Any] | Sequence[Mapping[Any, Any]] | None = None
) -> Check:
    """Check that expressions, matrices or equations' differences vanish.

    Without `at` they must simplify to zero. With `at`, one or more mappings from symbols to
    numbers, they must be below 1e-30 at those points, which is quicker and also settles that a
    residual is not zero.
    """
    terms = [term for residual in residuals for term in _terms(residual)]
    points = [at] if isinstance(at, Mapping) else at
    if not terms or (points is not None and not points):
        raise ValueError("zero needs at least one residual, and `at` at least one point")
    if points is None:
        left = [t for t in terms if sp.expand(t) != 0 and sp.simplify(t) != 0]
        return Check(not left, "the residual is symbolically zero", f"residuals {left}")
    largest = max(_magnitude(term, point) for term in terms for point in points)
    evidence = "the residual vanishes to 30 digits"
    return Check(bool(largest < 1e-30), evidence, f"residual {largest:.3g}")


def _terms(residual: Any) -> list[sp.Expr]:
    if isinstance(residual, sp.Eq):
        return _terms(residual.lhs - residual.rhs)
    if isinstance(residual, list | tuple | sp.MatrixBase):
        return [term for item in residual for term in _terms(item)]
    term = sp.sympify(residual, strict=True)
    if not isinstance(term, sp.Expr):
        raise TypeError(f"residual={residual!r} must be an expression; subtract the two sides")
    return [term]


def _magnitude(term: sp.Expr, point: Mapping[Any, Any]) -> float:
    exact = {x: sp.Float(sp.nsimplify(value, rational=True), 80) for x, value in point.items()}
    value = term.xreplace(exact).evalf(45)
    if not value.is_number or value.has(sp.nan):
        raise ValueError(f"the residual is {value} at {dict(point)}, and must be a number there")
    return float(abs(value))


def close(
    computed: Any, expected: Any, *, atol: Any = 0.0, rtol: float = 0.0, within: str = ""
) -> Check:
    """Check ``|computed - expected| <= atol + rtol |expected|``, for floats, arrays or mpmath.

    `within` names the tolerance in words, such as "four standard errors", where it is an array
    or is itself computed.
    """
    computed, expected = np.asarray(computed), np.asarray(expected)
    with mp.workdps(100):
        gap = np.asarray(abs(computed - expected), dtype=float)
    if not gap.size or np.isnan(gap).any():
        raise ValueError(f"close needs numbers to compare, and got {computed} and {expected}")
    allowed = atol + rtol * np.asarray(abs(expected), dtype=float)
    if not within:
        parts = [f"{np.max(atol):.2g}"] * bool(np.any(atol)) + [f"{rtol:.2g} relative"] * bool(rtol)
        within = " + ".join(parts) or "0"
    passed = bool(np.all((gap <= allowed) & np.isfinite(gap)))
    return Check(passed, f"values agree within {within}", f"largest difference {gap.max():.3g}")


def holds(condition: Any, evidence: str) -> Check:
    """Check that a computed condition, or every entry of an array of them, is true."""
    symbolic = isinstance(condition, sp.logic.boolalg.BooleanAtom)
    truths = np.asarray(bool(condition) if symbolic else condition)
    if truths.dtype != bool or not truths.size:
        raise TypeError(f"condition={condition!r} must be a truth value or an array of them")
    return Check(bool(truths.all()), evidence, f"true at {truths.sum()} of {truths.size} places")


def confirmed(id: str, summary: str, *checks: Check) -> None:
    """Record that a statement is right. Every check must pass."""
    _record(id, "confirmed", summary, checks)


def corrected(
    id: str,
    summary: str,
    *checks: Check,
    fails: Check | Sequence[Check],
    printed: str,
    right: str,
    rank: str = "",
    size: str = "",
) -> None:
    """Record that a statement is wrong as printed, and right once mended.

    `fails` is the check of the printed form, or several, and each must fail; `checks` must pass.
    `printed` and `right` are the two forms for the errata, in Markdown with inline LaTeX.

    `rank` says how much the error matters. It is "result" if it changes a result, and `size` must
    then say by how much; "misprint" if it would break an implementation; "slip" if it is small;
    and "transcription" if it may not be the author's.
    """
    failures = [fails] if isinstance(fails, Check) else fails
    if not failures or any(check.passed for check in failures):
        raise ClaimError(f"{id}: the printed form does not fail its check, so it is not corrected")
    _record(id, "corrected", summary, checks, printed=printed, right=right, rank=rank, size=size)


def refuted(
    id: str, summary: str, *checks: Check, printed: str, right: str, rank: str = "", size: str = ""
) -> None:
    """Record that a statement is false. The checks establish a counterexample, and must pass.

    The keywords are those of `corrected`.
    """
    _record(id, "refuted", summary, checks, printed=printed, right=right, rank=rank, size=size)


def redrawn(id: str, summary: str, *checks: Check) -> None:
    """Record a redrawn figure. The checks assert what the text says of it on the plotted data."""
    _record(id, "redrawn", summary, checks)


def stand_in(id: str, summary: str, *checks: Check) -> None:
    """Record the same analysis on other data, which the summary names."""
    _record(id, "stand-in", summary, checks)


def no_data(id: str, summary: str, *checks: Check) -> None:
    """Record that the data are not public. The summary says which, and how to run with them."""
    _record(id, "no-data", summary, checks)


def table() -> None:
    """Show every verdict so far in one folded table, with its evidence."""
    title = f"All {len(_rows)} verdicts, with their evidence"
    rows = "".join(_rows.values())
    folded = f'<details class="claims"><summary>{title}</summary><table>{rows}</table></details>'
    _show(f"{title}: {', '.join(_rows)}", folded)


def _title(id: str) -> str:
    """Spell an id out, as in "Equations (11) to (12)" for hyll4:eq-11-12."""
    item = id.rpartition(":")[2]
    for pattern, words in [
        (r"eq-([\d.]+)-([\d.]+)$", r"equations (\1) to (\2)"),
        (r"eq-([\d.]+)", r"equation (\1)"),
        (r"number-([\d.]+)", r"the yield of \1%"),
        (r"(?<=\b1)-(?=[3-9]$)", " to "),
        (r"(?<=\d)-(?=\d)", " and "),
        (r"(?<=[\d)])-", ", "),
        (r"-", " "),
    ]:
        item = re.sub(pattern, words, item)
    item = re.sub(r"\b(cir|hjm|[a-z]$)\b", lambda name: name[0].upper(), item)
    item = re.sub("hull white|fong vasicek", lambda name: name[0].title().replace(" ", "-"), item)
    return item[:1].upper() + item[1:]


def _record(id: str, verdict: str, summary: str, checks: Sequence[Check], **forms: str) -> None:
    if not all(isinstance(x, Check) for x in checks) or not (checks or verdict == "no-data"):
        raise TypeError(f"{id}: a verdict needs checks made by zero, close or holds; got {checks}")
    forms = {name: form for name, form in forms.items() if form}
    rank = forms.get("rank")
    if rank and rank not in _RANKS or rank == "result" and "size" not in forms:
        raise ValueError(f"{id}: rank={rank!r} must be one of {list(_RANKS)}; 'result' needs size=")
    for position, check in enumerate(checks, 1):
        if not check.passed:
            raise ClaimError(f"{id}: check {position} failed ({check.evidence}): {check.found}")
    evidence = "; ".join(dict.fromkeys(check.evidence for check in checks))
    label = verdict.capitalize().replace("No-", "No ")
    text = f"{label} ({id}). {summary}" + (f" [{evidence}]" if evidence else "")

    # The book's style sheet shows a box whole, a mark without its detail, and the rest only in the
    # table. The errata link to wherever the verdict shows.
    kind = "mark" if verdict in ("confirmed", "redrawn") else "listed"
    kind = "box" if "printed" in forms and rank in (None, "result") else kind
    anchor = "claim-" + id.replace(":", "-").replace(".", "-")
    here, there = ("", f' id="{anchor}"') if kind == "listed" else (f' id="{anchor}"', "")
    head = f"{_title(id)}: {label.lower()}" + (f", {_RANKS[rank]}" if rank else "")
    parts = [f"*{name.title()}:* {form}" for name, form in forms.items() if name != "rank"]
    parts += [f'<small class="evidence">Checked: {evidence}.</small>'] if evidence else []
    detail = "<br>".join([summary, *parts])
    _rows[id] = f'<tr class="{verdict}"{there}><th>{head}</th><td>\n\n{detail}\n\n</td></tr>'
    line = f'<span class="claim claim-{kind} {verdict}"{here}>**{head}**</span>'
    record = {"id": id, "verdict": verdict, "summary": summary, "anchor": anchor, **forms}
    _show(text, f'{line}<span class="claim-detail"><br>{detail}</span>', claim=record)


def _show(text: str, markdown: str, **metadata: Any) -> None:
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        bundle = {"text/plain": text, "text/markdown": markdown}
        ipython.display.display(bundle, metadata=metadata, raw=True)
    else:
        print(text)
