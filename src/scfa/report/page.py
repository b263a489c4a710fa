"""The report: one HTML page that holds its own audio and pictures."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import soundfile
from matplotlib.figure import Figure

from scfa import __version__
from scfa.compute.numerics import NEGLIGIBLE, TINY_UNSCALED
from scfa.io.parameters import Parameters
from scfa.report import plots

_HIGHEST_PLAYER_RATE = 32000  # Hz. More would add to the page's size, and nothing to speech.


@dataclass(frozen=True)
class Excerpt:
    """The part of a recording that the page plays and describes.

    Attributes:
        start: In seconds.
        before: The reference microphone, (samples,).
        after: (outputs, samples).
        params: Its parameters.
    """

    start: float
    before: np.ndarray
    after: np.ndarray
    params: Parameters


def write_report(
    path: Path,
    inputs: Sequence[str],
    summary: Mapping[str, Any],
    settings: Mapping[str, object],
    excerpt: Excerpt,
    activity: tuple[np.ndarray, np.ndarray],
) -> None:
    """Write the page. `activity` holds times in seconds and the outputs' (outputs, times) power."""
    params, signals = excerpt.params, np.vstack([excerpt.before, excerpt.after])
    top_db = 10 * np.log10(np.mean(excerpt.before**2) + TINY_UNSCALED) + 28
    gain = 0.9 / (abs(signals).max() + TINY_UNSCALED)
    names = ["Before: the reference microphone", *(f"After: {source['file']}" for source in summary["sources"])]
    players = [
        {
            "name": name,
            "audio": _audio(gain * signal, params.rate),
            "picture": _picture(partial(plots.spectrogram, signal, params.rate, top_db=top_db), "jpeg"),
        }
        for name, signal in zip(names, signals, strict=True)
    ]
    pictures = {
        "directions": _picture(partial(plots.directions, params, first=1)),
        "activity": _picture(partial(plots.levels, *activity, first=1)),
        "late": _picture(partial(plots.late_psd, params), "jpeg"),
        "ratio": _picture(partial(plots.direct_to_reverberant, params)),
        "noise": _picture(partial(plots.noise, params, first=1)),
        "fit": _picture(partial(plots.model_fit, params)),
    }
    late = params.late_psd.sum()
    templates = jinja2.Environment(loader=jinja2.PackageLoader("scfa.report", "."), autoescape=True)
    page = templates.get_template("page.html").render(
        version=__version__,
        inputs=inputs,
        summary=summary,
        settings=settings,
        start=excerpt.start,
        stop=excerpt.start + len(excerpt.before) / params.rate,
        players=players,
        pictures=pictures,
        ratio_db=10 * np.log10(params.source_psd.sum() / late + NEGLIGIBLE) if late else None,
        explained=max(100 * (1 - params.unexplained.mean()), 0),
    )
    path.write_text(page, "utf-8", errors="replace")


def _data_url(kind: str, content: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _picture(draw: Callable[..., object], kind: str = "png") -> str:
    figure, content = Figure((5.2, 2.9), dpi=140, layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(content, format=kind, **({"metadata": {"Software": None}} if kind == "png" else {}))  # type: ignore[arg-type]
    return _data_url(f"image/{kind}", content)


def _audio(signal: np.ndarray, rate: float) -> str:
    factor, content = int(-(-rate // _HIGHEST_PLAYER_RATE)), io.BytesIO()
    if factor > 1:
        from scipy.signal import resample_poly

        signal = resample_poly(signal, 1, factor)
    soundfile.write(content, signal.clip(-1, 1), round(rate / factor), "PCM_16", format="FLAC")
    return _data_url("audio/flac", content)
