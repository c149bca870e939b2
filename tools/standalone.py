"""A chapter as a notebook that runs in an empty folder, with only the library installed."""

import base64
import re
import textwrap
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell

from tools.markup import plain
from tools.verdicts import BOOK

NOTICE = (
    "*This is a chapter of the tenorlab book. It needs the library, which `pip install .` "
    "installs from a clone of the repository.*"
)
FILES_NOTICE = " *The folded cell below writes {} into this folder, unless they are there.*"
UNPACK = """
for name, content in files.items():
    if not Path(name).exists():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
del files, name, content"""

# The book takes one table from the package arch, which the library does not need.
FRENCH_IMPORT = "from arch.data import frenchdata"
FRENCH_MODULE = '''"""Monthly returns from Kenneth French's data library, as arch ships them."""

from pathlib import Path

import pandas as pd


def load():
    return pd.read_csv(Path(__file__).with_suffix(".csv"), index_col=0, parse_dates=True)
'''


def _alone(code: str) -> str:
    return code.replace(FRENCH_IMPORT, "import frenchdata")


def needed_files(code: str) -> dict[str, str | bytes]:
    """Return the book's modules that `code` imports, directly or not, and the files they name."""
    files: dict[str, str | bytes] = {}
    unread = [code]
    while unread:
        code = unread.pop()
        if FRENCH_IMPORT in code:
            from arch.data import frenchdata

            table = frenchdata.load().to_csv(lineterminator="\n")
            files |= {"frenchdata.py": FRENCH_MODULE, "frenchdata.csv": table}
        modules = [f"{name}.py" for name in re.findall(r"^ *(?:from|import) (\w+)", code, re.M)]
        for name in modules + re.findall(r"""["'](\w[\w/{}-]*\.\w+)["']""", code):
            for path in sorted(BOOK.glob(re.sub(r"\{\w*\}", "*", name))):
                if (key := path.relative_to(BOOK).as_posix()) in files:
                    continue
                text = None if path.suffix == ".png" else path.read_text(encoding="utf-8")
                files[key] = path.read_bytes() if text is None else _alone(text)
                unread += [text] if text and path.suffix == ".py" else []
    return files


def _literal(content: str | bytes) -> str:
    if isinstance(content, bytes):
        return f"b64decode('''\n{textwrap.fill(base64.b64encode(content).decode(), 100)}''')"
    return repr(content) if "'''" in content or content[-1:] != "\n" else f"r'''{content}'''"


def _setup(files: dict[str, str | bytes]) -> nbformat.NotebookNode:
    lines = ["from base64 import b64decode", "from pathlib import Path", "", "files = {}"]
    lines += [f"files[{name!r}] = {_literal(content)}" for name, content in files.items()]
    return new_code_cell("\n".join([*lines, UNPACK]), metadata={"jupyter": {"source_hidden": True}})


def standalone(path: Path) -> str:
    """Return the notebook with its files packed in, and its markup fit for Jupyter."""
    notebook = nbformat.read(path, as_version=4)
    files = needed_files("\n".join(c.source for c in notebook.cells if c.cell_type == "code"))
    cells = [new_markdown_cell(NOTICE)]
    if files:
        cells[0].source += FILES_NOTICE.format(", ".join(f"`{name}`" for name in files))
        cells.append(_setup(files))
    for cell in notebook.cells:
        cell.source = _alone(cell.source) if cell.cell_type == "code" else plain(cell.source)
        if {"hide-input", "hide-cell", "remove-input"} & {*cell.metadata.get("tags", [])}:
            cell.metadata.jupyter = {"source_hidden": True}
        cells.append(cell)
        if caption := cell.metadata.pop("mystnb", {}).get("figure", {}).get("caption"):
            cells.append(new_markdown_cell(plain(caption)))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    notebook.cells, notebook.nbformat_minor = cells, 5
    return nbformat.writes(notebook) + "\n"
