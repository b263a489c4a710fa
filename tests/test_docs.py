"""Run the examples of the README and the docs. Only `console` blocks, which install or need a cluster, are not run."""

import os
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from markdown_it import MarkdownIt
from synthetic import POSITIONS, RATE, scene

from scfa.lab.claims import judge
from scfa.lab.experiments import read_results

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Stand-ins for the sound card.
PRELUDE = f"""set -eo pipefail
scfa() {{ "{sys.executable}" -m scfa "$@"; }}
arecord() {{ cat meeting.raw; }}
aplay() {{ test "$(wc -c)" = {2 * RATE * 2 * 2}; }}
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in ("python", "sh") if blocks(page, language)],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_examples_run(page, language, tmp_path):
    audio = scene().audio[:, : 2 * RATE].T
    (tmp_path / "recordings/day1").mkdir(parents=True)
    for name in "meeting.wav", "meeting.raw", "recordings/day1/a.wav":
        soundfile.write(tmp_path / name, audio, RATE, "PCM_16")
    np.savetxt(tmp_path / "array.csv", POSITIONS, delimiter=",")
    code = "\n".join(blocks(page, language))
    command = [sys.executable, "-c", code] if language == "python" else ["bash", "-c", PRELUDE + code]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "agg"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    assert set(re.findall(r"^```(\w+)", page.read_text(), re.MULTILINE)) <= {
        "python",
        "sh",
        "console",
        "text",
    }
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_render_whole(page):
    lines = page.read_text(encoding="utf-8").splitlines()
    tokens = MarkdownIt("commonmark").enable("table").parse("\n".join(lines))
    placed = set()
    for token in tokens:
        if token.type in ("table_open", "fence", "code_block"):
            placed.update(range(*token.map))
        if token.type == "table_open":
            # A renderer drops the cells that a row has too many, and pads a short row, without a word.
            widths = {len(re.findall(r"(?<!\\)\|", line)) for line in lines[slice(*token.map)]}
            assert len(widths) == 1, lines[token.map[0]]
    assert not [line for number, line in enumerate(lines) if line.lstrip().startswith("|") and number not in placed]


def test_the_error_bars_of_the_covariances_example_cover_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = ROOT / "docs/covariances.md", {}
    # The plot needs a backend, so it is left to test_the_examples_run.
    exec("\n".join(block for block in blocks(page, "python") if "pyplot" not in block), names)
    miss, error = (names["found_ratf"] - names["ratf"])[:, 1:], names["ratf_error"][:, 1:]
    ratf_scores = np.array([miss.real / error.real, miss.imag / error.imag])
    late_scores = (names["fit"].late_psd - names["late_psd"]) / names["errors"].late_psd
    for scores in ratf_scores, late_scores:
        assert 0.90 <= np.mean(abs(scores) <= 1.96) <= 0.98
    np.testing.assert_allclose(names["held"].ratf[..., 0], names["ratf"][..., 0])
    assert abs(names["held"].ratf - names["ratf"])[..., 1].mean() < 0.1


def test_the_code_that_the_papers_page_names_exists():
    page = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    names = re.findall(r"`(?:scfa\.)?([a-z]+\.[\w.]+|(?<=scfa\.)\w+)", page)
    assert len(names) > 25
    for name in names:
        pkgutil.resolve_name(f"scfa.{name}")


def test_the_reproductions_tables_are_those_of_its_results():
    folder = ROOT / "docs/results"
    tables = runpy.run_path(str(ROOT / "scripts/reproduction_tables.py"))
    claims = tables["read"](folder / "claims.csv")
    page = (ROOT / "docs/reproduction.md").read_text(encoding="utf-8")
    for table in tables["tables"](folder):
        assert table in page
    assert all(tables["measured"](claim) in page for claim in claims)
    for stored, judged in zip(claims, judge(read_results(folder / "results.csv")), strict=True):
        assert (stored["claim"], stored["verdict"]) == (judged["claim"], judged["verdict"])
        assert float(stored["difference"]) == pytest.approx(judged["difference"], abs=0.01)
