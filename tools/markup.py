"""The book's MyST markup, rewritten as the plain Markdown that Jupyter shows."""

import json
import re
from functools import cache

from pybtex.database import parse_file
from pybtex.richtext import Text

from tools.verdicts import BOOK, chapters

EQUATION = re.compile(r"\$\$((?:(?!\$\$).)*?)\$\$(?: *\(([\w.:-]+)\))?", re.S)
DIRECTIVE = re.compile(
    r"^(:{3,}|`{3,})\{(\w+)\} *([^\n]*)\n(?::\w+:[^\n]*\n)*(.*?)^\1$", re.S | re.M
)


@cache
def _equation_numbers() -> dict[str, int]:
    """Number the labelled equations of each page from one, as Sphinx does."""
    numbers = {}
    for path in chapters():
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        prose = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
        labels = [label for text in prose for _, label in EQUATION.findall(text) if label]
        numbers |= {label: number for number, label in enumerate(labels, 1)}
    return numbers


@cache
def _works() -> dict[str, tuple[str, str]]:
    """Map each key of the bibliography to its authors and year."""
    works = {}
    for key, entry in parse_file(BOOK / "refs.bib").entries.items():
        names = [str(Text.from_latex(" ".join(x.last_names))) for x in entry.persons["author"]]
        authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
        works[key] = authors, entry.fields["year"]
    return works


def _role(match: re.Match[str]) -> str:
    role, target = match.groups()
    if role == "eq":
        return f"Eq. ({_equation_numbers()[target]})"
    if role.startswith("cite"):
        works = [_works()[key.strip()] for key in re.sub(r"\{.*?\}", "", target).split(",")]
        if role == "cite:t":
            return ", ".join(f"{authors} ({year})" for authors, year in works)
        return f"({'; '.join(', '.join(work) for work in works)})"
    name = target.rpartition(".")[2] if target.startswith("~") else target.partition(" <")[0]
    return name if role in ("ref", "doc") else f"`{name}`"


def _equation(match: re.Match[str]) -> str:
    body, label = match.groups()
    return rf"$${body}\tag*{{Eq. ({_equation_numbers()[label]})}}$$" if label else match[0]


def _directive(match: re.Match[str]) -> str:
    _, kind, title, body = match.groups()
    body = DIRECTIVE.sub(_directive, body)
    if kind == "dropdown":
        return f"<details><summary>{title}</summary>\n\n{body}\n</details>"
    return f"**{title or kind.title()}**\n\n{body}"


def plain(text: str) -> str:
    """Spell out roles, labels and directives. A link within the book keeps its words."""
    text = EQUATION.sub(_equation, DIRECTIVE.sub(_directive, text))
    text = re.sub(r"\{([a-z:]+)\}`([^`]+)`", _role, text)
    text = re.sub(r"^\([\w.-]+\)=\n", "", text, flags=re.M)
    # Mathematics and code are matched first, so that a bracket in them is never taken for a link.
    link = r"(\$\$.*?\$\$|\$.*?\$|```.*?```|`.*?`)|\[([^\[\]]+)\]\((?!https?:)[\w./#-]+\)"
    return re.sub(link, lambda match: match[1] or match[2], text, flags=re.S)
