"""What nbval does not see: that the notebooks have run, and that generated files are current."""

import ast
import doctest
import json
import re
import symtable

import pytest

from tools.verdicts import BOOK, ROOT, chapters, claims, generated_files

FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
each_chapter = pytest.mark.parametrize("path", chapters(), ids=lambda path: path.stem)


def cells(path, kind=None):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    return [cell for cell in notebook["cells"] if kind in (None, cell["cell_type"])]


def tags(cell):
    return set(cell["metadata"].get("tags", []))


def test_generated_files_are_current():
    files = generated_files().items()
    stale = [path.name for path, text in files if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `make refresh`"


def test_every_statement_of_the_papers_has_a_verdict():
    statements = (ROOT / "tests" / "reference" / "statements.txt").read_text().split()
    assert set(statements) - {claim["id"] for claim in claims()} == set()


def test_every_notebook_is_in_the_table_of_contents():
    assert set(BOOK.glob("*.ipynb")) == set(chapters())


@each_chapter
def test_every_cell_ran_in_order_and_cleanly(path):
    code = cells(path, "code")
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    for output in (output for cell in code for output in cell["outputs"]):
        assert output["output_type"] != "error" and output.get("name") != "stderr"
        text = "".join(output.get("text") or output["data"]["text/plain"])
        assert not re.search(r"(^|[\s'\"])/(home|tmp|root|usr|Users|\w+/\w+)/|0x[0-9a-f]{8}", text)


@each_chapter
def test_every_figure_has_a_caption_and_alt_text(path):
    for cell in cells(path, "code"):
        if any("image/png" in output.get("data", {}) for output in cell["outputs"]):
            options = cell["metadata"]["mystnb"]
            assert options["figure"]["caption"] and options["image"]["alt"]


@each_chapter
def test_figures_are_narrow_enough_for_a_phone(path):
    widths = re.findall(r"<Figure size ([\d.]+)x", path.read_text(encoding="utf-8"))
    assert [width for width in widths if float(width) > 6 * 110] == []


@each_chapter
def test_errata_are_ranked_and_verdicts_end_in_a_table(path):
    found = [claim for claim in claims() if claim["chapter"] == path.stem]
    assert [claim["id"] for claim in found if "printed" in claim and "rank" not in claim] == []
    table = f"All {len(found)} verdicts"
    assert not found or table in path.read_text(encoding="utf-8"), "end with claims.table()"


@each_chapter
def test_a_chapter_ends_with_solved_exercises_and_one_is_a_derivation(path):
    if path.stem == "index":
        return
    text = "\n".join(
        "".join(cell["source"]) if cell["cell_type"] == "markdown" else " ".join(tags(cell))
        for cell in cells(path)
    )
    _, *exercises = re.split(r"\*\*\d\.\*\*", text.partition("## Exercises")[2])
    assert 2 <= len(exercises) <= 4
    assert all("{dropdown}" in exercise or "hide-cell" in exercise for exercise in exercises)
    derivation = r"(derive|show\s+that).*\{dropdown\}.*\$\$"
    assert any(re.search(derivation, exercise, re.S | re.I) for exercise in exercises)


def names(code):
    """The global names that a cell reads before it binds them, and those that it binds."""
    reads, binds = set(), set()
    for statement in ast.parse(code).body:
        top = symtable.symtable(ast.unparse(statement), "cell", "exec")
        own = {x.get_name() for x in top.get_symbols() if x.is_assigned() or x.is_imported()}
        scopes, used = [top], set()
        for scope in scopes:
            scopes += scope.get_children()
            used |= {
                x.get_name() for x in scope.get_symbols() if x.is_global() and x.is_referenced()
            }
        # A loop or a function binds its names before it reads them; an assignment does so after.
        reads |= used - binds - (set() if isinstance(statement, ast.Assign) else own)
        binds |= own
    return reads, binds


def borrowed(notebook):
    """The names that a visible cell takes from a folded one."""
    folded, found = set(), set()
    for cell in notebook:
        reads, binds = names("".join(cell["source"]))
        if FOLDED & tags(cell):
            folded |= binds
        else:
            found |= reads & folded
            folded -= binds
    return found


def test_a_borrowed_name_is_noticed():
    hidden = {"source": "a = b = c = 1\ndef f(): ...", "metadata": {"tags": ["hide-input"]}}
    visible = {"source": "a = a + 1\nb = 2\ndef g(c): return f() + b + c", "metadata": {}}
    assert borrowed([hidden, visible]) == {"a", "f"}


@each_chapter
def test_visible_code_runs_from_visible_code(path):
    assert borrowed(cells(path, "code")) == set()


def test_the_readme_example_runs():
    (example,) = re.findall(r"```pycon\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    test = doctest.DocTestParser().get_doctest(example, {}, "README", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
