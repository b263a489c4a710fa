"""What each stage of the default method adds, and what each saving costs. Every row changes one thing."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from noise import noisy_scene
from pesq import pesq
from pystoi import stoi
from quality import SCENES
from rooms import RATE, Layout, Scene, build, build_meeting, read_speech, si_sdr
from scipy import signal

import scfa
from scfa.errors import collect_warnings
from scfa.filters import prediction
from scfa.fitting import segment
from scfa.methods import plan
from scfa.methods.default import columns

MEETINGS = ({"talkers": 4, "mics": 6}, {"talkers": 3, "mics": 6, "movers": 1}, {"talkers": 5, "mics": 4})
# To the smaller array all directions are alike in the bass.
MUSIC_ARRAYS = 2 * ("circle:4:0.04", "circle:4:0.015")
WPE, STEPS = prediction.wpe, segment.steps_worth_taking
SETS = ("Rooms", "Meetings", "Noise", "Music", "Dry")


class Change(NamedTuple):
    """Private names and what stands in for them, options of the call, and the row to compare with, if any.

    A change normally takes the row's stage out. With `is_saving`, it puts the row's saving in.
    """

    patches: dict[str, Any]
    options: dict[str, Any] | None = None
    against: str | None = None
    is_saving: bool = False


def _from_directions(activity: Any, *arguments: Any) -> columns.Columns:
    plan, chosen = activity.plan, columns.choose_columns(activity, *arguments)
    ratf = (
        plan.found.steering[chosen.directions].ratf(plan.model.stft.freqs, plan.recording.reference).transpose(2, 0, 1)
    )
    return replace(chosen, ratf=np.where(np.isnan(ratf), chosen.ratf, ratf))


def _always_active(gate: Any, *_: Any) -> np.ndarray:
    return gate._columns.allowed.T


def _first(first: Any, *_: Any, **__: Any) -> Any:
    return first


EVERY_BIN = {"fitting.tuning.EARLY_ROUND_SPACING": 0.0}
NO_CLEANING = {"methods.default.separator.clean_talkers": _first}
# Rows that start with an underscore are only compared with.
STAGES = {
    "WPE": Change({}, {"wpe": False}),
    "Its second iteration": Change({"filters.prediction.wpe": lambda *a, **k: WPE(*a, **k | {"iterations": 1})}),
    "Its floor on the variance": Change({"filters.prediction.wpe": lambda *a, **k: WPE(*a, **k, floor=1e-6)}),
    "Its test against chance": Change({"filters.tuning.CHANCE": 0.0}),
    "Its sparing of held notes": Change({"filters.prediction.held_notes": lambda x, _: 0 * x[..., 0].real}),
    "A column for each pose": Change({"methods.tuning.POSE_DISTANCE": 9.0}),
    "The learnt coherence": Change({"fitting.tuning.DIFFUSE_SHARE": 1.0}),
    "The steady noise term": Change({"fitting.room.steady_noise": lambda x, *_: np.zeros((len(x), 1, 1))}),
    "Steady sound left to its source": Change({"fitting.room.Room.without_sources": _first}),
    "The cap on γ": Change({"fitting.tuning.MOST_LATE": 1e3}),
    "Measured RATFs as the start": Change({"methods.default.fit.choose_columns": _from_directions}),
    "No power outside a talker's turns": Change({"methods.default.gating.Gate.active": _always_active}),
    "Restarts, at equal steps": Change(
        EVERY_BIN | {"fitting.segment._later_start": lambda _, __, last, ___: last},
        against="Early rounds on every few bins",
    ),
    "The solver's steps": Change({"methods.default.fit.steps_worth_taking": lambda level, **_: 0 * level}),
    "Alignment": Change({"fitting.segment.Guide.aligned": lambda _, factors, *__: factors}),
    "Its cue from the harmonics": Change({"fitting.alignment._add_harmonics": _first}),
    "PSDs refitted for each sub-frame": Change({"methods.default.filtering.REFITS": 0}),
    "Early reflections kept with the source": Change({"filters.tuning.LEAKAGE": 0.0}),
    "Fewer of them in a dry room": Change({"methods.tuning.MOST_LEAKAGE_PER_LATE": 1e9}),
    "_No cleaning": Change(NO_CLEANING),
    "The Wiener gain after MVDR": Change(NO_CLEANING, {"filter": "mvdr"}, "_No cleaning"),
    "Held notes returned to the music": Change({"methods.default.separator.return_notes": _first}),
    "The noise in the pauses taken off": Change({"methods.default.cleaning._remove_pause_noise": _first}),
    "The post-filter, in place of that": Change({"methods.plan.Plan.postfilters": False}),
    # The scenes are at 16 kHz, so the band that is spared at higher rates is moved down to where they have sound.
    "The upper band's savings, from 4 kHz up": Change({"spectra.stft.SPEECH_BAND": 4000.0}, is_saving=True),
    "Fewer steps where talkers take turns": Change(
        {"methods.default.fit.steps_worth_taking": lambda level, **_: STEPS(level, take_turns=False)}
    ),
    "WPE learnt from every second sub-frame": Change({"filters.tuning.PREDICTION_STEP": 1}),
    "Early rounds on every few bins": Change(EVERY_BIN),
    "Fewer steps in weak bins": Change({"fitting.tuning.WEAK_BINS": ()}),
}


def make_scene(kind: str, which: Any, folder: Path) -> Scene:
    """Build one scene of a set."""
    speech = read_speech(folder)
    if kind == "Rooms":
        return build(SCENES[which], speech)
    if kind == "Meetings":
        return build_meeting(speech, 4000 + which, seconds=30, **MEETINGS[which])
    if kind in ("Noise", "Music"):
        noise, rate = scfa.read_audio(which[0])
        noise = signal.resample_poly(noise[0], RATE, rate)
        if kind == "Noise":
            return noisy_scene(which[1], speech, noise)
        return build(Layout(MUSIC_ARRAYS[which[1]], (40, 170), 0.4, 12, which[1]), [speech[which[1]], noise])
    positions = scfa.read_mics("circle:4:0.04").positions
    voices = np.array([voice[: 8 * RATE] / voice.std() for voice in speech[:which]])
    delays = (positions - positions[0]) @ [[0.8, -0.6][:which], [0.6, 0.8][:which], [0, 0][:which]] / 343
    waves = np.exp(2j * np.pi * delays[..., None] * np.fft.rfftfreq(voices.shape[1], 1 / RATE))
    mixture = np.fft.irfft((waves * np.fft.rfft(voices)).sum(1))
    return Scene(0.03 * (mixture + np.random.default_rng(0).normal(0, 0.003, mixture.shape)), 0.03 * voices, positions)


def once(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the first result, for a step that no change touches."""
    kept = []

    def first_result(*arguments: Any, **options: Any) -> Any:
        if not kept:
            kept.append(function(*arguments, **options))
        return kept[0]

    return first_result


def measure(case: tuple[str, Any], folder: Path, rows: list[str]) -> dict[str | None, list[float]]:
    """Return a scene's SI-SDR, ESTOI and PESQ by default and under each change, or NaN where one does not apply."""
    kind, scene = case[0], make_scene(*case, folder)
    sources = len(scene.targets)
    run = partial(scfa.separate, **{"sources" if kind == "Music" else "talkers": sources})
    if sources == 1:
        run = partial(scfa.enhance if kind == "Noise" else scfa.dereverb)
    find_scene, known, scores = once(plan.find_scene), {}, {}
    for name in None, *rows:
        change = STAGES.get(name, Change({}))
        with ExitStack() as stack, collect_warnings():
            for target, value in {"methods.plan.find_scene": find_scene, **change.patches}.items():
                stack.enter_context(mock.patch(f"scfa.{target}", value))
            outputs = np.atleast_2d(run(scene.mixture, RATE, mics=scene.positions, threads=1, **change.options or {}))
        if (key := hash(outputs.tobytes())) not in known:
            ratio, best = si_sdr(scene.targets, outputs)
            pairs = list(zip(scene.targets, best, strict=True))
            estois = [np.nan if kind == "Music" else stoi(*pair, RATE, extended=True) for pair in pairs]
            opinions = [np.nan if kind in ("Meetings", "Music") else pesq(RATE, *pair, "wb") for pair in pairs]
            known[key] = [ratio, np.mean(estois), np.mean(opinions)]
        scores[name] = known[key]
    return scores


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with one file for each talker, at least five")
    parser.add_argument("noises", type=Path, nargs="+", help="files of noise, and last one of music")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--only", nargs="+", default=[""], help="only the rows whose name contains one of these")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    shown = [name for name in STAGES if any(part in name for part in args.only) and not name.startswith("_")]
    rows = [name for name in STAGES if name in shown or name in (STAGES[other].against for other in shown)]
    cases = [
        *(("Meetings", index) for index in range(len(MEETINGS))),
        *(("Rooms", name) for name in SCENES),
        *(("Noise", (path, 2000 + 100 * index + k)) for index, path in enumerate(args.noises) for k in range(2)),
        *(("Music", (args.noises[-1], seed)) for seed in range(len(MUSIC_ARRAYS))),
        *(("Dry", talkers) for talkers in (1, 2)),
    ]
    cases = [case for case in cases if case[0] in args.sets]
    with ProcessPoolExecutor(args.jobs) as pool:
        scores = list(pool.map(partial(measure, folder=args.speech, rows=rows), cases))
    kinds = np.array([kind for kind, _ in cases])
    print("| Stage |", " | ".join(args.sets), "| Greatest gain in one scene | ESTOI | PESQ |")
    for name in shown:
        gains = np.array([np.subtract(scene[STAGES[name].against], scene[name]) for scene in scores])
        gains *= -1 if STAGES[name].is_saving else 1
        ratios = [*(gains[kinds == kind, 0].mean() for kind in args.sets), gains[:, 0].max()]
        cells = [
            *(f"{ratio:+z.1f}" for ratio in ratios),
            f"{np.nanmean(gains[:, 1]):+z.3f}",
            f"{np.nanmean(gains[:, 2]):+z.2f}",
        ]
        print("|", name, "|", " | ".join(cells).replace("-", "−"), "|")


if __name__ == "__main__":
    main()
