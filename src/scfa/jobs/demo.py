"""Separate the packaged mixture of two talkers, and measure the gain."""

import importlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scfa.compute.compiler import helped_by
from scfa.compute.numerics import TINY
from scfa.filters.lowrank import LowRankFilter
from scfa.filters.wiener import SpatialModel
from scfa.io.audio import read_audio
from scfa.io.audio_out import AudioWriter
from scfa.io.outputs import StagedOutputs
from scfa.io.rttm import Turn
from scfa.jobs.files import Job
from scfa.jobs.results.summary import Summary
from scfa.methods.settings import Settings
from scfa.model.covariance import Factors

DATA = Path(__file__).parent / "data"
MICS = "circle:4:0.04"
# Shares of an estimate that its target explains, which keep SI-SDR between −60 and 90 dB.
_EXPLAINED_RANGE = (1e-6, 1 - 1e-9)


@dataclass(frozen=True)
class DemoResult:
    """The summary, the turns, and each talker's SI-SDR in dB at the reference microphone and in its output."""

    summary: Summary
    turns: list[Turn]
    before: np.ndarray
    after: np.ndarray


def si_sdr(targets: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Return the scale-invariant signal-to-distortion ratio in dB of each (m, samples) against each (n, samples)."""
    norms = np.outer(np.linalg.norm(targets, axis=1), np.linalg.norm(estimates, axis=1))
    explained = np.clip((targets @ estimates.T / (norms + TINY)) ** 2, *_EXPLAINED_RANGE)
    return 10 * np.log10(explained / (1 - explained))


def run_demo(folder: Path) -> DemoResult:
    """Write before.wav, the separated sources, their turns and summary, a picture and a report."""
    mixture, rate = read_audio(DATA / "mixture.flac")
    with helped_by(prepare), StagedOutputs([]) as outputs:
        before, picture = outputs.stage(folder / "before.wav"), outputs.stage(folder / "demo.png")
        job = Job("separate", [DATA / "mixture.flac"], folder, Settings(mics=MICS), report=folder / "report.html")
        summary, turns = job.run_with_turns()
        separated, _ = read_audio([folder / source["file"] for source in summary["sources"]])
        with AudioWriter(before, rate, 1, mixture.shape[1]) as writer:
            writer.write(mixture[:1])
        _draw(picture, np.vstack([mixture[0], separated]), rate, summary, turns)
    targets, _ = read_audio(DATA / "targets.flac")
    return DemoResult(summary, turns, si_sdr(targets, mixture[:1])[:, 0], si_sdr(targets, separated).max(1))


def prepare() -> None:
    """Do what only a first demo must do after its fit: compile the filter, and let Matplotlib list the fonts."""
    factors = Factors(np.ones((1, 2, 1), complex), np.ones((1, 1, 2)), np.ones((1, 1)))
    LowRankFilter(np.ones((1, 1, 2), complex), SpatialModel.of(factors, None)).step(np.ones((1, 2, 1)))
    importlib.import_module("matplotlib.font_manager")


def _draw(path: Path, signals: np.ndarray, rate: int, summary: Summary, turns: list[Turn]) -> None:
    from matplotlib.figure import Figure

    from scfa.report.plots import spectrogram

    figure = Figure((9, 1.6 * len(signals) + 1), dpi=100, layout="constrained")
    *axes, timeline = figure.subplots(len(signals) + 1, sharex=True, height_ratios=[2] * len(signals) + [1])
    titles = [
        "Before: two talkers in a room",
        *(f"After: the talker at {s['azimuth_deg']:.0f}°" for s in summary["sources"]),
    ]
    for ax, signal, title in zip(axes, signals, titles, strict=True):
        spectrogram(signal, rate, ax, top_db=10 * np.log10(signals[0].var()) + 28)
        ax.set_title(title, loc="left", fontsize="medium")
        ax.set_ylabel("kHz")
        ax.label_outer()
    for turn in turns:
        timeline.barh(turn.source, turn.stop - turn.start, left=turn.start, height=0.7, color=f"C{turn.source}")
    labels = [f"{source['azimuth_deg']:.0f}°" for source in summary["sources"]]
    timeline.set_yticks(range(len(labels)), labels)
    timeline.set(xlabel="Time (s)", xlim=(0, summary["seconds"]), ylim=(len(labels) - 0.4, -0.6))
    timeline.set_title("Who spoke when", loc="left", fontsize="medium")
    figure.savefig(path)
