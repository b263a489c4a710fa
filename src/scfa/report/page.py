"""The report: one HTML page that holds its own audio, pictures, style and script."""

import base64
import hashlib
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from scfa import __version__
from scfa.compute.numerics import NEGLIGIBLE, TINY_UNSCALED
from scfa.io.parameters import Parameters
from scfa.report import plots, timeline, tracks

_PLAYED_PEAK = 0.9  # Of full scale, which leaves room for the codec's overshoot.


@dataclass(frozen=True)
class Sound:
    """The audio of a job.

    Attributes:
        signals: The reference microphone, and then each output.
        peak: No sample of theirs is larger.
        is_whole: Whether the outputs cover the whole recording, and not only the excerpt.
    """

    signals: Sequence[tracks.Signal]
    peak: float
    is_whole: bool


@dataclass(frozen=True)
class Excerpt:
    """The samples from `start` to `stop`, whose spectrograms the page shows. One microphone has no `params`."""

    start: int
    stop: int
    params: Parameters | None


def write_report(
    path: Path,
    inputs: Sequence[str],
    summary: Mapping[str, Any],
    settings: Mapping[str, object],
    whole: timeline.Timeline,
    sound: Sound,
    excerpt: Excerpt,
) -> None:
    """Write the page. Only its own style and script may run, and it may load nothing."""
    params, rate = excerpt.params, summary["rate"]
    span = (excerpt.start / rate, excerpt.stop / rate)
    turns = whole.drawn_turns()
    selection = tracks.Selection([[span]] * len(turns))
    if sound.is_whole:
        selection = tracks.select_spans([[(t.start, t.stop) for t in own] for own in turns], summary["seconds"])
    gain = _PLAYED_PEAK / (sound.peak + TINY_UNSCALED)
    audio = [
        _data_url("audio/ogg", tracks.encode(signal, spans, rate, gain, selection.bit_rate))
        for signal, spans in zip(sound.signals, selection.tracks, strict=True)
    ]
    late = params.late_psd.sum() if params else 0
    style, script = (
        resources.files("scfa.report").joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("scfa.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters["clock"] = timeline.clock
    templates.tests["finite"] = math.isfinite
    page = templates.get_template("page.html").render(
        version=__version__,
        style=style,
        script=script,
        digests={"style": _digest(style), "script": _digest(script)},
        inputs=inputs,
        summary=summary,
        settings=settings,
        timeline=whole,
        level_range=timeline.LEVEL_RANGE,
        outlines=whole.outlines(),
        turns=turns,
        track_names=[
            "Before: the reference microphone",
            *(f"After: {s.get('name', s['file'])}" for s in summary["sources"]),
        ],
        selection=selection,
        margin=tracks.MARGIN,
        audio=audio,
        spans=[np.round(spans, 6).tolist() for spans in selection.tracks],
        is_whole=sound.is_whole,
        excerpt=span,
        spectrograms=_spectrograms([signal(excerpt.start, excerpt.stop) for signal in sound.signals], rate),
        pictures=params and _pictures(params),
        ratio_db=10 * np.log10(params.source_psd.sum() / late + NEGLIGIBLE) if params and late else None,
        explained=params and max(100 * (1 - params.unexplained.mean()), 0),
    )
    path.write_text(page, "utf-8", errors="replace")


def _spectrograms(signals: Sequence[np.ndarray], rate: int) -> list[str]:
    top_db = 10 * np.log10(np.mean(signals[0] ** 2) + TINY_UNSCALED) + 28
    return [_picture(partial(plots.spectrogram, signal, rate, top_db=top_db), "jpeg") for signal in signals]


def _pictures(params: Parameters) -> dict[str, str]:
    return {
        "directions": _picture(partial(plots.directions, params, first=1)),
        "late": _picture(partial(plots.late_psd, params), "jpeg"),
        "ratio": _picture(partial(plots.direct_to_reverberant, params)),
        "noise": _picture(partial(plots.noise, params, first=1)),
        "fit": _picture(partial(plots.model_fit, params)),
    }


def _picture(draw: Callable[..., object], kind: str = "png") -> str:
    figure, content = Figure((5.2, 2.9), dpi=140, layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(content, format=kind, **({"metadata": {"Software": None}} if kind == "png" else {}))  # type: ignore[arg-type]
    return _data_url(f"image/{kind}", content.getvalue())


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _digest(text: str) -> str:
    """Give the source expression by which a Content-Security-Policy allows this inline text."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
