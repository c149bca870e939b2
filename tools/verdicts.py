"""The list of claims, the errata and the coverage page, from the notebooks' stored outputs."""

import csv
import io
import json
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BOOK = ROOT / "book"
VERDICTS = ("confirmed", "corrected", "refuted", "redrawn", "stand-in", "no-data")
PAPERS = {
    "survey": "The survey",
    "hyll1": "Hyll, essay 1",
    "hyll2": "Björk and Hyll, essay 2",
    "hyll3": "Hyll, essay 3",
    "hyll4": "Hyll, essay 4",
    "hyll5": "Hyll, essay 5",
    "kkr": "Kabanov, Kijima and Rinaz",
    "mp": "Miller and Platen",
}
NOTICE = "% Made by `make refresh` from the notebooks. Edit those, not this file.\n\n"

ERRATA = """# Errata

Each entry is a statement that failed a computation in this book, with the form that passes. Its
heading links to the check. A *corrected* statement is right once mended; a *refuted* one has a
counterexample. Formulas are in each paper's own [notation](notation.md).

We worked from machine transcriptions of the papers and have not compared them with the printed
pages, so an entry may be the transcription's fault and not the author's. Obvious slips of
transcription are left out.
"""

COVERAGE = """# Coverage

Every result, figure and table that the book takes from a paper ends in a verdict, issued by code
that raises an error if its check fails. {download}`claims.csv` lists them one by one.

{table}

| Verdict | What it takes |
|---|---|
| confirmed | A residual that is symbolically zero or vanishes at 30 digits, or a number within a stated tolerance. |
| corrected | The printed form fails that check and the corrected form passes it. See the [errata](errata.md). |
| refuted | A computed counterexample. |
| redrawn | The figure from the paper's parameters, with what the text says of it asserted on the plotted data. |
| stand-in | The same analysis on other data, which the page names. |
| no-data | The data are not public. The page says which, and how to run the analysis with them. |
"""  # noqa: E501

Claim = dict[str, str]


def pages() -> list[str]:
    """Return the pages in the order of the table of contents, without their suffixes."""
    return re.findall(r"(?:root|file): *(\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))


def chapters() -> list[Path]:
    """Return the pages that are notebooks."""
    return [path for name in pages() if (path := ROOT / f"{name}.ipynb").exists()]


def claims() -> list[Claim]:
    """Return the record of every verdict, in reading order."""
    found = [
        output["metadata"]["claim"] | {"chapter": path.stem}
        for path in chapters()
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]
        for output in cell.get("outputs", [])
        if "claim" in output.get("metadata", {})
    ]
    for name, times in Counter(claim["id"] for claim in found).items():
        if times > 1 or name.partition(":")[0] not in PAPERS:
            raise ValueError(f"{name} must have one verdict, and start with one of {list(PAPERS)}")
    return found


def _of(paper: str, found: list[Claim]) -> list[Claim]:
    return [claim for claim in found if claim["id"].startswith(f"{paper}:")]


def _heading(name: str) -> str:
    """Spell an id out, as in "Equations (11) to (12)" for hyll4:eq-11-12."""
    item = name.partition(":")[2]
    for pattern, words in [
        (r"eq-([\d.]+)-([\d.]+)$", r"equations (\1) to (\2)"),
        (r"eq-([\d.]+)", r"equation (\1)"),
        (r"number-([\d.]+)", r"the yield of \1%"),
        (r"(?<=\d)-(?=\d)", " and "),
        (r"(?<=[\d)])-", ", "),
        (r"-a$", " A"),
        (r"-", " "),
    ]:
        item = re.sub(pattern, words, item)
    return item[0].upper() + item[1:]


def _errata(found: list[Claim]) -> str:
    parts = [NOTICE + ERRATA]
    for paper, title in PAPERS.items():
        errors = [claim for claim in _of(paper, found) if "printed" in claim]
        parts += [f"## {title}\n"] if errors else []
        for claim in errors:
            link = (
                f'<a href="{claim["chapter"]}.html#{claim["anchor"]}">{_heading(claim["id"])}</a>'
            )
            parts.append(
                f"**{link}**, {claim['verdict']}. {claim['summary']}\n\n"
                f"- Printed: {claim['printed']}\n- Right: {claim['right']}\n"
            )
    return "\n".join(parts)


def _coverage(found: list[Claim]) -> str:
    rows = [["Paper", *VERDICTS, "all"], ["---", *["--:"] * (len(VERDICTS) + 1)]]
    groups = [(title, _of(paper, found)) for paper, title in PAPERS.items()]
    for title, group in [*groups, ("**All**", found)]:
        counts = Counter(claim["verdict"] for claim in group)
        if group:
            rows.append([title, *(str(counts[verdict]) for verdict in VERDICTS), str(len(group))])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return NOTICE + COVERAGE.replace("{table}", table)


def generated_files() -> dict[Path, str]:
    """Return the text that each generated file should have."""
    found, table = claims(), io.StringIO()
    columns = ["id", "verdict", "chapter", "summary"]
    writer = csv.DictWriter(table, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(found)
    return {
        BOOK / "claims.csv": table.getvalue(),
        BOOK / "errata.md": _errata(found),
        BOOK / "coverage.md": _coverage(found),
    }
