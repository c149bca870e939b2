"""Run the benchmarks and print a table. A full run also rewrites the table in the book.

With topics as arguments, such as `bonds` for bench_bonds.py, only those are run.
"""

import importlib
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import Row

HERE = Path(__file__).resolve().parent
TABLE = HERE.parent / "book" / "results" / "benchmarks.md"
TOPICS = {
    "bonds": "Bonds and paths",
    "bdfs": "The Riccati engine",
    "declared": "Declared models (error: the gap to the peer)",
    "options": "Options and fitted paths",
    "engine": "The one-factor engine",
    "sticky": "The sticky barrier",
    "shadow": "Shadow rates",
    "two_factor": "Two factors",
    "data": "Files and calibration",
    "estimation": "Estimation: three-factor Nelson-Siegel, ten tenors, a tenth missing",
}
HEADER = (
    "| Task | Ours (error) | Peer | Peer's (error) | Ratio | Target |\n|---|--:|---|--:|--:|--:|"
)


def _amount(value: float | None, unit: str, error: float | None = None) -> str:
    if value is None:
        return ""
    scales = [(1e6, "M"), (1e3, "k")] if unit == "B" else [(1, ""), (1e-3, "m"), (1e-6, "µ")]
    scale, prefix = next((pair for pair in scales if value >= pair[0]), scales[-1])
    text = f"{value / scale:.3g}\N{NO-BREAK SPACE}{prefix}{unit}"
    if error is None:
        return text
    # A browser breaks a line after a hyphen, but not after a minus sign.
    short = f"{error:.0e}".replace("e-0", "e-").replace("0e+00", "0").replace("-", "\N{MINUS SIGN}")
    return f"{text} ({short})"


def line(row: Row) -> str:
    """Return a row of the Markdown table."""
    target = ""
    if row.most is not None:
        target = "≤\N{NO-BREAK SPACE}" + (
            f"{row.most:.2g}" if row.peer else _amount(row.most, row.unit)
        )
        target += "" if row.measure <= row.most else " **missed**"
    ours, peer = _amount(row.ours, row.unit, row.error), _amount(row.peer, row.unit, row.peer_error)
    ratio = f"{float(f'{row.measure:.2g}'):g}" if row.peer else ""
    return f"| {row.task} | {ours} | {row.peer_name} | {peer} | {ratio} | {target} |"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "QuantLib"))
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()} under "
        f"{platform.system()}, with Python {platform.python_version()}, {packages}."
    )


def main(topics: list[str]) -> None:
    lines = [_machine()]
    print(lines[0])
    for topic in topics or TOPICS:
        rows = importlib.import_module(f"benchmarks.bench_{topic}").rows()
        lines.append("\n".join([f"\n**{TOPICS[topic]}**\n", HEADER, *map(line, rows)]))
        print(lines[-1], flush=True)
    if not topics:
        TABLE.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
