import base64
import html
import io
import os
import re
from pathlib import Path

import browser
import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure
from rttm_files import rttm
from synthetic import MICS, RATE, scene

import scfa
from scfa.io.rttm import Turn
from scfa.jobs import reporting
from scfa.jobs.files import Job
from scfa.methods.settings import Settings
from scfa.report import page as report_page
from scfa.report import tracks
from scfa.report.timeline import Timeline

NAME = "<img src=x onerror=alert(1)> & 'é\" {{7*7}}.wav"
SPEAKERS = ["</script><i>{{7*7}}\"'&amp;", "invitée"]


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not browser.PATH:
        (pytest.fail if os.environ.get("SCFA_NEEDS_BROWSER") else pytest.skip)("needs Chromium on the PATH")
    with browser.chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    soundfile.write(folder / NAME, (scene(seconds=3).audio * [[1], [1], [-1], [1]]).T, RATE)
    (turns := folder / "known.rttm").write_text(rttm([(0, 3, name) for name in SPEAKERS]), "utf-8")
    Job("separate", [folder / NAME], folder, Settings(mics=MICS), report=folder / "report.html", turns=turns).run()
    return folder / "report.html"


def test_the_page_is_self_contained_and_names_stay_text(page):
    text = page.read_text()
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', text)} == {"data:"}
    assert "<img src=x" not in text and "<i>" not in text
    assert NAME in html.unescape(text)
    assert "polarity of channel 3 (counting from 1)" in text


@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_works_in_a_browser(page, tab, width):
    tab.open(page, width)
    tab.wait("[...document.querySelectorAll('audio')].every((audio) => audio.duration)")
    seen = tab.value("""{
        const all = (selector) => [...document.querySelectorAll(selector)];
        [all("h1")[0].textContent, all(".row b").map((label) => label.textContent),
         all("img").map((image) => image.naturalWidth > 0), all("audio").map((audio) => audio.duration),
         document.documentElement.scrollWidth] }""")
    assert seen == [NAME, SPEAKERS, [True] * 8, pytest.approx([3, 3, 3], abs=0.02), width]
    tab.click(".source-0 .turn")
    assert tab.value("document.getElementById('status').textContent").startswith(f"After: {SPEAKERS[0]}, 0:0")
    assert [url for url in tab.requests if not url.startswith("data:")] == [page.as_uri()[:100]]
    assert not tab.complaints


def test_the_policy_lets_no_other_script_run(page, tab):
    tab.open(page)
    tab.value("document.body.append(Object.assign(document.createElement('script'), {text: 'window.ran = true'}))")
    assert tab.value("window.ran") is None


def pitch(track, time):
    """Each track of the pages below is a tone, whose pitch tells the track and the second of the recording."""
    return 400 + 1000 * track + 40 * (np.floor(time) % 19)


def tone_page(path, monkeypatch, seconds, turns):
    """Write the page of two talkers and a machine, without its pictures."""

    def tone(track):
        def read(start, stop):
            times = np.arange(start, stop) / RATE
            return np.sin(2 * np.pi * pitch(track, times) * times)

        return read

    monkeypatch.setattr(report_page, "_picture", lambda *_: "data:,")
    kinds = "speech", "speech", "other"
    sources = [
        {"file": f"source_{n + 1}.wav", "kind": kind, "azimuth_deg": 90.0 * n, "seconds": 5, "power_share": 0.3}
        for n, kind in enumerate(kinds)
    ]
    summary = {"sources": sources, "warnings": [], "notes": [], "channels": [1, 2], "rate": RATE, "seconds": seconds}
    sound = report_page.Sound([tone(track) for track in range(4)], 1.0, is_whole=True)
    excerpt = report_page.Excerpt(0, RATE, scfa.load(Path(__file__).parents[1] / "data/format-1.npz"))
    report_page.write_report(
        path, ["a.wav"], summary, {}, Timeline(turns, np.ones((3, 6)), seconds / 6), sound, excerpt
    )
    return path


def hold(tab):
    """Let the page play as slowly as the browser can, so that a busy machine does not miss a turn."""
    tab.value("document.querySelectorAll('audio').forEach((audio) => audio.playbackRate = 0.0625)")


def playing(tab):
    """Give the time that the page shows, and the pitch at the place where its one playing track is."""
    ((url, position),) = tab.wait("""{
        const playing = [...document.querySelectorAll("audio")].filter((audio) => !audio.paused && !audio.seeking);
        playing.length && playing.map((audio) => [audio.src, audio.currentTime]) }""")
    samples, rate = soundfile.read(io.BytesIO(base64.b64decode(url.split(",")[1])))
    spectrum = abs(np.fft.rfft(samples[round(position * rate) :][: rate // 20], rate))
    return float(tab.value("document.getElementById('position').value")), pytest.approx(spectrum.argmax(), abs=10)


@pytest.mark.parametrize(("seconds", "late", "width"), [(16, 10, 1280), (3600, 3000, 360)])
def test_a_click_plays_the_turn_and_the_switch_keeps_the_moment(tab, tmp_path, monkeypatch, seconds, late, width):
    monkeypatch.setattr(tracks, "_EXCERPTS", 2)
    turns = [Turn(1, 1.0, 2.5, 90), Turn(0, 2.3, 5.0, 0), Turn(1, late + 0.3, late + 4.5, 80)]
    tab.open(tone_page(tmp_path / "page.html", monkeypatch, seconds, turns), width)
    hold(tab)
    tab.click(".source-1 .turn:last-of-type")
    assert playing(tab) == (pytest.approx(late + 0.4, abs=0.31), pitch(2, late))

    tab.click("#position", across=0.5)
    moment = pytest.approx(late + 2.55, abs=0.3)
    assert playing(tab) == (moment, pitch(2, late + 2))
    tab.click("#switch")
    assert playing(tab) == (moment, pitch(0, late + 2))
    tab.click("#switch")
    assert playing(tab) == (moment, pitch(2, late + 2))

    tab.click("#previous")
    assert playing(tab)[1] == pitch(1, 2)
    tab.value("document.querySelector('.source-1 .turn').focus()")
    tab.press("ArrowRight")
    tab.press("Enter")
    assert playing(tab)[1] == pitch(2, late)

    tab.value("document.querySelectorAll('audio').forEach((audio) => audio.playbackRate = 4)")
    tab.wait("document.getElementById('play').textContent == 'Play'")
    assert tab.value("[...document.querySelectorAll('audio')].every((audio) => audio.paused)")
    assert float(tab.value("document.getElementById('position').value")) == pytest.approx(late + 4.7, abs=0.03)

    hold(tab)
    tab.click(".source-2 .lane", across=0.97 if seconds > 100 else 0.9)
    time, heard = playing(tab)
    assert time > seconds - 5.3 and heard in (pitch(3, time), pitch(3, time + 0.1), pitch(3, time - 0.1))
    assert not tab.complaints


def test_a_shortened_turn_says_where_the_rest_is(tab, tmp_path, monkeypatch):
    monkeypatch.setattr(tracks, "_EXCERPTS", 1)
    monkeypatch.setattr(tracks, "MOST_SECONDS", 16)
    tab.open(tone_page(tmp_path / "page.html", monkeypatch, 3600, [Turn(0, 600, 1200), Turn(1, 3000.3, 3300)]))
    hold(tab)
    tab.click("#zoom-in")
    tab.click(".source-1 .turn")
    assert playing(tab)[1] == pitch(2, 3000)
    text = tab.value("document.body.innerText")
    assert "the first 2 s of each turn" in text and "up to 50:03. The rest is in source_2.wav" in text
    tab.wait("document.getElementById('axis').textContent.includes('50:00')")
    tab.call("Emulation.setDeviceMetricsOverride", width=500, height=900, deviceScaleFactor=1, mobile=False)
    tab.wait("innerWidth == 500 && new Promise(requestAnimationFrame)")
    assert "50:00" in tab.value("document.getElementById('axis').textContent")


@pytest.mark.parametrize(("kind", "output"), [("dereverb", "out.flac"), ("estimate", "out.npz")])
def test_a_long_recording_is_shown_by_an_excerpt(recording, tmp_path, monkeypatch, kind, output):
    monkeypatch.setattr(reporting, "EXCERPT_SECONDS", 1.0)
    soundfile.write(recording, 100 * soundfile.read(recording)[0], RATE, "FLOAT")
    Job(kind, [recording], tmp_path / output, Settings(sources=1), report=tmp_path / "r.html").run()
    text = (tmp_path / "r.html").read_text()
    assert "From 1.0 s to 2.0 s" in text
    sounds = [io.BytesIO(base64.b64decode(audio)) for audio in re.findall(r'data:audio/ogg;base64,([^"]*)', text)]
    (before, _), (after, _) = map(soundfile.read, sounds)
    heard = (
        soundfile.read(recording)[0][:, 0] if kind == "dereverb" else soundfile.read(recording)[0][RATE : 2 * RATE, 0]
    )
    assert len(before) == len(after) == pytest.approx(len(heard), abs=0.01 * RATE)
    assert 0.4 < after.std() / before.std() < 1, "the FLAC file is turned down, and the page must undo that"
    assert np.corrcoef(before[: len(heard)], heard)[0, 1] > 0.9 and 0.4 < np.corrcoef(after, before)[0, 1] < 0.99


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
