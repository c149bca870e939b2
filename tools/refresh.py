"""Re-execute the notebooks, then regenerate the list of claims and the pages made from it.

With paths as arguments, only those notebooks are executed.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from tools.verdicts import BOOK, chapters, generated_files


def execute(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    # Without timings and the interpreter's version, an unchanged notebook keeps its bytes.
    NotebookClient(
        notebook,
        timeout=600,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(BOOK)}},
    ).execute()
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, path)
    print(f"executed {path.name}")


def main(arguments: list[str]) -> None:
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(execute, [Path(name) for name in arguments] or chapters()))
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
