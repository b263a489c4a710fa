"""Print the tables of docs/reproduction.md, from a folder that `scfa reproduce` wrote."""

import csv
import re
import sys
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

DIGITS = {"dB": 2, "rad": 3, "bit/s": 1}
MEASURES = {"E_s": 1, "E_l": 1, "E_v": 1, "E_A": 3, "SSNR_gain": 1, "SIIB_gain": 0}
SHOWN_FRAMES = "16"


def read(path: Path) -> list[dict[str, str]]:
    """Read a table."""
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def line(*cells: str) -> str:
    """Join the cells of a Markdown table."""
    return f"| {' | '.join(cells)} |"


def number(value: float | str, digits: int, sign: str = "") -> str:
    """Round a number, and give it a true minus sign."""
    return f"{float(value):{sign}z.{digits}f}".replace("-", "−")


def measured(row: dict[str, str]) -> str:
    """Return a claim's verdict, with its difference and interval."""
    mean, low, high = (number(row[name], DIGITS[row["unit"]], "+") for name in ("difference", "ci_low", "ci_high"))
    verdict = row["verdict"] if row["verdict"] == "holds" else f"**{row['verdict']}**"
    return f"{verdict}: {mean} ({low} to {high})"


def claim_lines(claims: list[dict[str, str]], t60: str) -> Iterator[str]:
    """Yield a line for each claim in one room. One that is judged against both references has a cell for each."""
    for _, group in groupby((row for row in claims if row["t60"] == t60), itemgetter("number")):
        row, *others = group
        least, most = (number(row[name], 2).rstrip("0").rstrip(".") for name in ("claimed_low", "claimed_high"))
        claimed = f"> {least}" if most == "inf" else f"< {most}" if "inf" in least else f"± {most}"
        compared = re.sub(r"([\w-]+)1, \1(?:2)", r"\g<1>1/2", f"{row['methods']} vs {row['against']}")
        cells = [measured(row), *map(measured, others)] if others else [compared, measured(row)]
        yield line(f"{row['number']}. {row['claim']}", f"{row['measure']} {claimed} {row['unit']}", *cells)


def tables(folder: Path) -> list[str]:
    """Return the rows of each room's table of claims, and those of the table of means."""
    claims = read(folder / "claims.csv")
    rooms = [claim_lines(claims, t60) for t60 in dict.fromkeys(row["t60"] for row in claims)]
    return ["\n".join(lines) for lines in (*rooms, result_lines(read(folder / "results.csv")))]


def result_lines(results: list[dict[str, str]]) -> Iterator[str]:
    """Yield each method's means over the seeds, with those of the blind permutation in brackets."""
    rows = [row for row in results if row["frames"] == SHOWN_FRAMES]
    for t60, method in dict.fromkeys((row["t60"], row["method"]) for row in rows):
        cells = []
        for measure, digits in MEASURES.items():
            own = [row for row in rows if (row["t60"], row["method"]) == (t60, method) and row[measure]]
            values = [
                [float(row[measure]) for row in own if row["permutation"] == kind] for kind in ("oracle", "blind")
            ]
            means = [number(np.mean(some), digits) for some in values if some]
            cells.append(
                f"{means[0]} ({means[1]})" if means[1:] and measure not in ("E_l", "E_v") else "".join(means[:1])
            )
        yield line(t60, method, *cells)


if __name__ == "__main__":
    print(*tables(Path(sys.argv[1])), sep="\n\n")
