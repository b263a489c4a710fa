import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure
from synthetic import MICS, RATE, scene

import scfa
from scfa.jobs import reporting
from scfa.jobs.files import Job
from scfa.methods.settings import Settings

NAME = "<img src=x onerror=alert(1)> & 'é\" {{7*7}}.wav"
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
INSPECTOR = """<iframe src="report.html" style="width: %dpx; height: 800px"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (tag) => [...page.querySelectorAll(tag)];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.querySelector("h1").textContent,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: all("img").map((image) => image.naturalWidth > 0),
    seconds: all("audio").map((audio) => audio.duration),
  });
};
</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    soundfile.write(folder / NAME, (scene(seconds=3).audio * [[1], [1], [-1], [1]]).T, RATE)
    Job("separate", [folder / NAME], folder, Settings(mics=MICS), report=folder / "report.html").run()
    return folder / "report.html"


def test_the_page_is_self_contained_and_names_stay_text(page):
    text = page.read_text()
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', text)} == {"data:"}
    assert "<img src=x" not in text
    assert NAME in html.unescape(text)
    assert "polarity of channel 3 (counting from 1)" in text


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_works_in_a_browser(page, tmp_path, width):
    (inspector := page.with_name("inspector.html")).write_text(INSPECTOR % width)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}", inspector.as_uri()]
    dump = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", dump)[1]))
    assert seen == {"title": NAME, "overflow": 0, "pictures": [True] * 9, "seconds": [3, 3, 3]}


@pytest.mark.parametrize(("kind", "output"), [("dereverb", "out.wav"), ("estimate", "out.npz")])
def test_a_long_recording_is_shown_by_an_excerpt(recording, tmp_path, monkeypatch, kind, output):
    monkeypatch.setattr(reporting, "EXCERPT_SECONDS", 1.0)
    Job(kind, [recording], tmp_path / output, Settings(sources=1), report=tmp_path / "r.html").run()
    text = (tmp_path / "r.html").read_text()
    assert "From 1.0 s to 2.0 s" in text
    assert [len(audio) < 45000 for audio in re.findall(r'data:audio[^"]*', text)] == [True, True]


def test_the_plots_draw_the_parameters_on_given_axes():
    params = scfa.estimate(scene(seconds=3).audio, RATE, mics=MICS, timing="paper")
    names = ["directions", "activity", "late_psd", "direct_to_reverberant", "noise", "model_fit"]
    axes = {name: getattr(scfa.plots, name)(params, ax) for name, ax in zip(names, Figure().subplots(6), strict=True)}
    assert [len(ax.lines) + len(ax.images) for ax in axes.values()] == [2, 2, 1, 1, 4, 1]
    rays = [np.degrees(np.arctan2(*np.diff(line.get_xydata(), axis=0)[0, ::-1])) for line in axes["directions"].lines]
    assert rays == pytest.approx(params.azimuths)
    np.testing.assert_allclose(axes["activity"].lines[1].get_ydata(), 10 * np.log10(params.source_psd[1].mean(0)))
    assert (
        repr(params)
        == f"<Parameters: 2 source(s) at {rays[0]:.0f}°, {rays[1]:.0f}°; 4 mics, 129 bins, 24 frames, 2 segment(s)>"
    )
