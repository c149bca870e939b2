"""What nbval does not see: that the notebooks have run, and that generated files are current."""

import doctest
import json
import re

import pytest

from tools.verdicts import BOOK, ROOT, chapters, claims, generated_files

each_chapter = pytest.mark.parametrize("path", chapters(), ids=lambda path: path.stem)


def cells(path, kind):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    return [cell for cell in notebook["cells"] if cell["cell_type"] == kind]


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
def test_a_chapter_ends_with_exercises_that_have_solutions(path):
    if path.stem != "index":
        text = "".join(line for cell in cells(path, "markdown") for line in cell["source"])
        exercises = re.findall(r"\*\*\d\.\*\*", text.partition("## Exercises")[2])
        solved = [c for c in cells(path, "code") if "hide-cell" in c["metadata"].get("tags", [])]
        assert 2 <= len(exercises) <= min(3, len(solved))


def test_the_readme_example_runs():
    (example,) = re.findall(r"```pycon\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    test = doctest.DocTestParser().get_doctest(example, {}, "README", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
