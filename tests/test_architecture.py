"""The direction of imports, and the public names."""

import ast
import doctest
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tenorlab as tl
from tools.verdicts import BOOK

PACKAGE = Path(tl.__file__).parent
MAY_IMPORT = {
    "_inputs": set(),
    "symbolic": {"_inputs"},
    "numerics": {"_inputs"},
    "market": {"_inputs"},
    "methods": {"_inputs", "symbolic", "numerics", "market"},
    "core": {"_inputs", "symbolic", "numerics", "market", "methods"},
    "models": {"_inputs", "symbolic", "numerics", "market", "methods", "core"},
    "_compat": {"methods", "core", "models"},
    "calibration": {"_inputs", "symbolic", "numerics", "market", "methods", "core", "plots"},
    "claims": set(),
    "plots": {"_inputs", "symbolic", "methods", "core"},
}


def names_in(path):
    """The dotted name of everything that a file imports, in functions and for annotations too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path.name} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported(layer):
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        yield from names_in(path)


def test_no_files_import_each_other_in_a_cycle():
    files = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    files = {name.removesuffix(".__init__"): path for name, path in files.items()}
    graph = {
        module: {x if x in files else x.rpartition(".")[0] for x in names_in(path)} & files.keys()
        for module, path in files.items()
    }
    assert "tenorlab.methods.choose" in graph["tenorlab.core.model"]
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle, and names it


def test_every_layer_has_a_rule():
    assert {path.stem for path in PACKAGE.iterdir()} - {"__init__", "__pycache__", "py"} == set(
        MAY_IMPORT
    )


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_downwards(layer):
    own = {name.split(".")[1] for name in imported(layer) if name.startswith("tenorlab")}
    assert own <= MAY_IMPORT[layer] | {layer}


@pytest.mark.parametrize(
    ("layer", "foreign"),
    [("symbolic", {"numpy", "scipy"}), ("numerics", {"sympy"}), ("market", {"sympy"})],
)
def test_symbols_and_numbers_stay_apart(layer, foreign):
    assert not foreign & {name.split(".")[0] for name in imported(layer)}


def test_a_first_price_loads_nothing_heavy():
    code = (
        "import sys, tenorlab as tl; tl.CIR(kappa=1, theta=0.05, sigma=0.1).bond(1, r=0.03);"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {
        "bokeh",
        "matplotlib",
        "openpyxl",
        "pandas",
        "scipy.optimize",
        "scipy.stats",
        "sympy.stats",
        "tqdm",
    }
    assert not heavy & set(loaded.stdout.split())


def test_the_reference_documents_exactly_the_exports():
    text = "".join(path.read_text(encoding="utf-8") for path in BOOK.glob("api/*.md"))
    assert set(re.findall(r"auto\w+:: tenorlab\.(\w+)(?:\(\))?$", text, re.M)) == set(tl.__all__)


@pytest.mark.parametrize("name", sorted(set(tl.__all__) - {"plots"}))
def test_an_example_in_the_reference_imports_what_it_uses(name):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(getattr(tl, name), globs={}):
        assert not runner.run(example).failed
