"""The counterparts of the paper's six result figures: each measure against the frames per segment."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scfa.lab.claims import CONFIDENCE, mean_and_interval
from scfa.lab.trials import MODIFIED_PARRA, REFERENCE, REFERENCE_MINUS_Q, REFERENCES, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "E_s": "Source PSD error $E_s$ (dB)",
    "E_l": "Late PSD error $E_l$ (dB)",
    "E_v": "Noise PSD error $E_v$ (dB)",
    "E_A": "RATF error $E_A$ (rad)",
    "SSNR_gain": "Segmental SNR gain (dB)",
    "SIIB_gain": "SIIB gain (bit/s)",
} | {
    f"{error}_{part}": f"{name} PSD {part}estimation (dB)"
    for error, name in (("E_s", "Source"), ("E_l", "Late"), ("E_v", "Noise"))
    for part in ("over", "under")
}
_STYLES = {
    REFERENCE: ("#333333", "x"),
    REFERENCE_MINUS_Q: ("#999999", "D"),
    MODIFIED_PARRA: ("#333333", "x"),
    "no-rev": ("#cc79a7", "v"),
    "no-rev1": ("#009e73", "s"),
    "no-rev2": ("#e69f00", "+"),
    "rev1": ("#0072b2", "o"),
    "rev2": ("#d55e00", "^"),
}


class Figure(NamedTuple):
    """Which of the results one figure shows."""

    file: str
    title: str
    t60: float
    methods: tuple[str, ...]
    measures: tuple[str, ...]


_DEREVERBERATORS = (*REFERENCES, "rev1", "rev2")
_BLIND = (MODIFIED_PARRA, "no-rev", "no-rev1")
_INFORMED = ("no-rev1", "no-rev2", "rev1", "rev2")
_ALL = ("E_s", "E_l", "E_v", "E_A", "SSNR_gain", "SIIB_gain")
_WITHOUT_LATE = tuple(measure for measure in _ALL if measure != "E_l")
_PARTS = tuple(f"{error}_{part}" for part in ("under", "over") for error in ("E_s", "E_l", "E_v"))

FIGURES = [
    Figure("fig3_dereverberation.png", "Dereverberation", 1.0, _DEREVERBERATORS, _ALL),
    Figure("fig4_under_over.png", "Dereverberation: under- and overestimation", 1.0, _DEREVERBERATORS, _PARTS),
    Figure("fig5_blind_200ms.png", "Separation by the blind methods", 0.2, _BLIND, _WITHOUT_LATE),
    Figure("fig6_geometry_200ms.png", "Separation with known geometry", 0.2, _INFORMED, _ALL),
    Figure("fig7_blind_600ms.png", "Separation by the blind methods", 0.6, _BLIND, _WITHOUT_LATE),
    Figure("fig8_geometry_600ms.png", "Separation with known geometry", 0.6, _INFORMED, _ALL),
]


def draw(figure: Figure, rows: list[Row], path: Path) -> None:
    """Write one figure as a PNG, from the rows of the table of results."""
    import matplotlib.figure

    rows = [row for row in rows if row["t60"] == figure.t60 and row["method"] in figure.methods]
    canvas = matplotlib.figure.Figure(figsize=(10, 6), layout="constrained")
    for place, measure in enumerate(figure.measures, 1):
        _draw_panel(canvas.add_subplot(2, 3, place), measure, figure.methods, rows)
    handles, labels = canvas.axes[0].get_legend_handles_labels()
    canvas.legend(handles, labels, loc="outside lower center", ncols=len(figure.methods), frameon=False)
    key = " (solid: oracle permutation, dotted: blind)" if any(row["permutation"] == "blind" for row in rows) else ""
    seeds = len({row["seed"] for row in rows})
    spread = f"Means and {100 * CONFIDENCE:.0f} % intervals over {seeds} seeds" if seeds > 1 else "One seed"
    canvas.suptitle(f"{figure.title}, $T_{{60}}$ = {figure.t60:g} s{key}\n{spread}")
    canvas.savefig(path, format="png", dpi=100)


def _draw_panel(axes: "Axes", measure: str, methods: tuple[str, ...], rows: list[Row]) -> None:
    for place, method in enumerate(methods):
        colour, marker = _STYLES[method]
        for permutation, line, label in ("oracle", "-", method), ("blind", ":", None):
            curve: dict[int, list[float]] = {}
            for row in rows:
                if (row["method"], row["permutation"]) == (method, permutation) and measure in row:
                    curve.setdefault(row["frames"], []).append(row[measure])
            mean, low, high = np.reshape([mean_and_interval(np.array(seeds)) for seeds in curve.values()], (-1, 3)).T
            # The methods stand a little apart, so that their intervals do not hide each other.
            lengths = np.array([*curve]) * 2 ** (0.07 * (place - (len(methods) - 1) / 2))
            axes.plot(lengths, mean, line, color=colour, marker=marker, fillstyle="none", label=label)
            axes.vlines(lengths, low, high, colour, linewidth=1, alpha=0.8 if label else 0.3)
    frames = sorted({row["frames"] for row in rows})
    axes.set_xscale("log", base=2)
    axes.set_xticks(frames, map(str, frames))
    axes.minorticks_off()
    axes.set_xlabel("Frames per segment")
    axes.set_title(_LABELS[measure], fontsize="medium")
    axes.grid(alpha=0.3)
