import copy
import json
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

TESTS = Path(__file__).parent


def reference(name, model):
    """The cases of one model in a file of tests/reference."""
    cases = json.loads((TESTS / "reference" / f"{name}.json").read_text())
    return [case for case in cases if case["model"] == model]


def forced(kind, model):
    """The same model on a general method, built directly, to hold a quicker one against."""
    twin = copy.copy(model)
    vars(twin)["_method"] = kind(model.sde, model._values(), model._tol)
    return twin


@pytest.fixture(scope="session")
def data():
    """The folder of publishers' files, which the project may not redistribute."""
    folder = TESTS.parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the publishers' data files, which are not part of the repository")
    return folder


@pytest.fixture
def machine(monkeypatch):
    """A function that makes the library believe in a machine with so many bytes of memory."""

    def pretend(memory):
        pages = {"SC_PAGE_SIZE": 1, "SC_PHYS_PAGES": memory}
        monkeypatch.setattr("tenorlab._inputs.os", SimpleNamespace(sysconf=pages.get))

    return pretend


def peak_memory(function):
    """The most bytes that a call holds at once, after a first call has filled any caches."""
    function()
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
