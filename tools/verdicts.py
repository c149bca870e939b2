"""The list of claims, the errata and the coverage page, from the notebooks' stored outputs."""

import csv
import io
import json
import re
from collections import Counter
from pathlib import Path

from tenorlab.claims import _title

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

RANKS = {
    "result": ("Results", "Errors that change a result"),
    "misprint": ("Misprints", "Misprints that would break an implementation"),
    "slip": ("Slips", "Small slips"),
    "transcription": ("Doubtful", "What may be the transcription's fault"),
}
FOLDED = ("slip", "transcription")

ERRATA = """# Errata

**We worked from machine transcriptions of the papers, and have not compared them with the printed
pages.** Any entry here may therefore be the transcription's fault and not the author's. "Printed"
means what our transcription has. Check the original before you cite an entry. For Kabanov, Kijima
and Rinaz and for Miller and Platen we read working papers; the [journal versions](references.md)
may have mended what we report.

Each entry is a statement that failed a computation in this book, with the form that passes. Its
name links to the chapter that checks it. A *corrected* statement is right once mended; a *refuted*
one has a counterexample. Formulas may be in the book's [notation](notation.md); each chapter has a
table that maps its paper's letters.

For each paper, the errors that change a result come first, with the size of the change. Then come
misprints that leave the paper's results alone, but would break a program written from the page.
Small slips, and doubtful cases that look like faults of transcription, are folded away.
"""

COVERAGE = """# Coverage

The table counts the statements of each paper that the book checks: equations, propositions, figures,
tables and quoted numbers. Each ends in a verdict, issued by code that raises an error if its check
fails. {download}`claims.csv` lists them one by one. A statement that is not on that list has not
been checked, and the book tests what a proof concludes, not each of its lines.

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


def _entry(claim: Claim) -> str:
    link = f'<a href="{claim["chapter"]}.html#{claim["anchor"]}">{_title(claim["id"])}</a>'
    forms = [f"- {x.title()}: {claim[x]}\n" for x in ("printed", "right", "size") if x in claim]
    return f"**{link}**, {claim['verdict']}. {claim['summary']}\n\n{''.join(forms)}"


def _errata(found: list[Claim]) -> str:
    counts, sections = [["Paper", *(short for short, _ in RANKS.values())]], []
    for paper, title in PAPERS.items():
        errors = [claim for claim in _of(paper, found) if "printed" in claim]
        ranked = {rank: [c for c in errors if c.get("rank", "result") == rank] for rank in RANKS}
        if errors:
            counts.append([title, *(str(len(group)) for group in ranked.values())])
            sections.append(f"## {title}\n")
        for rank, group in ranked.items():
            heading, entries = RANKS[rank][1], "\n".join(map(_entry, group))
            if group and rank in FOLDED:
                sections.append(f":::{{dropdown}} {heading} ({len(group)})\n{entries}:::\n")
            elif group:
                sections.append(f"### {heading}\n\n{entries}")
    return "\n".join([NOTICE + ERRATA, _table(counts) + "\n", *sections])


def _table(rows: list[list[str]]) -> str:
    rule = ["---", *["--:"] * (len(rows[0]) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], rule, *rows[1:]])


def _coverage(found: list[Claim]) -> str:
    rows = [["Paper", *VERDICTS, "all"]]
    groups = [(title, _of(paper, found)) for paper, title in PAPERS.items()]
    for title, group in [*groups, ("**All**", found)]:
        counts = Counter(claim["verdict"] for claim in group)
        if group:
            rows.append([title, *(str(counts[verdict]) for verdict in VERDICTS), str(len(group))])
    return NOTICE + COVERAGE.replace("{table}", _table(rows))


def generated_files() -> dict[Path, str]:
    """Return the text that each generated file should have."""
    found, table = claims(), io.StringIO()
    columns = ["id", "verdict", "chapter", "summary", "rank"]
    writer = csv.DictWriter(table, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(found)
    return {
        BOOK / "claims.csv": table.getvalue(),
        BOOK / "errata.md": _errata(found),
        BOOK / "coverage.md": _coverage(found),
    }
