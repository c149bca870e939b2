"""The notebooks that the book serves. `make notebooks` executes them; these tests read them."""

import ast
import json
import re
import subprocess
import sys
import tomllib

import pytest

from tools import markup
from tools.standalone import _setup, needed_files, standalone
from tools.verdicts import BOOK, ROOT, chapters

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
INSTALLED = {re.match(r"\w+", line)[0] for line in PROJECT["dependencies"]}
INSTALLED |= {"tenorlab", "IPython", "mpl_toolkits", *sys.stdlib_module_names}


def imported(code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("path", chapters(), ids=lambda path: path.stem)
def test_a_served_notebook_needs_only_the_library_and_shows_no_raw_markup(path):
    cells = json.loads(standalone(path))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    packed = {}
    if "files = {}" in code[0]:
        exec(code[0].partition("\nfor name, content in files")[0], packed)
    modules = {name[:-3]: x for name, x in packed.get("files", {}).items() if name.endswith(".py")}
    needs = {name for text in [*code, *modules.values()] for name in imported(text)}
    assert needs - INSTALLED - set(modules) == set()

    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    assert re.findall(r"\{[a-z:]+\}`.*|^:::.*|^```\{.*|^\(.*\)=$|\$\$ \(.*", prose, re.M) == []


def test_packed_files_come_out_whole_and_spare_the_readers_own(tmp_path):
    picture = min(BOOK.glob("results/*.png")).relative_to(BOOK).as_posix()
    files = needed_files(f'import jgb\nfrom arch.data import frenchdata\nImage("{picture}")')
    (tmp_path / "jgb.py").write_text("mine")
    use = "\nimport frenchdata\nprint(frenchdata.load()['RF'].tolist())"
    command = {"input": _setup(files).source + use, "capture_output": True, "encoding": "utf-8"}
    run = subprocess.run([sys.executable], cwd=tmp_path, check=True, **command)

    from arch.data import frenchdata

    assert json.loads(run.stdout) == frenchdata.load()["RF"].tolist()
    assert (tmp_path / picture).read_bytes() == (BOOK / picture).read_bytes()
    assert "jgb.py" in files and (tmp_path / "jgb.py").read_text() == "mine"


@pytest.mark.parametrize(
    ("myst", "markdown"),
    [
        ("{cite:t}`hullwhite1990`, {cite:p}`cir1985`", "Hull and White (1990), (Cox et al., 1985)"),
        ("{meth}`~tenorlab.SDE.ito` in {eq}`one`", "`ito` in Eq. (3)"),
        ("$$a$$\n\n$$c$$ (one)", "$$a$$\n\n$$c\\tag*{Eq. (3)}$$"),
        ("(here)=\n[A](a.md), [B](https://b.org), $E[x](t)$", "A, [B](https://b.org), $E[x](t)$"),
        (":::{dropdown} Hint\nText\n:::", "<details><summary>Hint</summary>\n\nText\n\n</details>"),
    ],
)
def test_markup_becomes_plain(myst, markdown, monkeypatch):
    monkeypatch.setattr(markup, "_equation_numbers", lambda: {"one": 3})
    assert markup.plain(myst) == markdown
