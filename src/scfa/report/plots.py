"""The report's plots. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them.

Example:
    >>> import scfa
    >>> params = scfa.estimate(np.random.default_rng(0).normal(size=(4, 16000)), 16000, mics="circle:4:0.05")
    >>> scfa.plots.noise(params).get_ylabel()
    'PSD (dB)'
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from scfa.compute.numerics import NEGLIGIBLE, TINY_UNSCALED, power
from scfa.io.geometry import MicsLike, as_mics, settle
from scfa.io.parameters import Parameters
from scfa.recording.channels import check_rate
from scfa.scene.directions import line_axis
from scfa.spectra.smoothing import pooled
from scfa.spectra.stft import Stft

__all__ = ["activity", "array", "direct_to_reverberant", "directions", "late_psd", "model_fit", "noise", "spectrogram"]

_RANGE_DB = 70  # From loud speech down to a quiet room.
_MOST_CELLS = 800  # Along each side of an image: about one for each pixel.
_CURVE_POINTS = 128  # Few enough for a curve over frequency to be smooth.


def spectrogram(signal: np.ndarray, rate: float, ax: Axes | None = None, *, top_db: float | None = None) -> Axes:
    """Draw the PSD of a (samples,) signal, over the 70 dB below `top_db`. That defaults to the signal's own peak."""
    check_rate(rate)
    stft = Stft.lasting(0.032, rate, overlap=2)
    psd = power(stft.analyse(np.asarray(signal, float).reshape(1, -1))[..., 0])
    return _image(_axes(ax), psd, (0, np.size(signal) / rate), rate / 2, top_db)


def array(mics: MicsLike, ax: Axes | None = None, *, first: int = 0) -> Axes:
    """Draw a geometry from above, with each microphone's channel, counted from `first`."""
    geometry = settle(as_mics(mics))
    channels = np.array(geometry.channels or range(len(geometry.positions)))
    return _microphones(_axes(ax), geometry.positions, channels + first)


def directions(params: Parameters, ax: Axes | None = None, *, first: int = 0) -> Axes:
    """Draw the array with each source's direction. Channels and sources count from `first`."""
    ax = _axes(ax)
    if np.isnan(params.positions).any():
        return _nothing(ax, "Directions need the array's geometry.")
    _microphones(ax, params.positions, params.channels + first)
    centre = 100 * params.positions[:, :2].mean(0)
    reach = 2.2 * max(np.linalg.norm(100 * params.positions[:, :2] - centre, axis=1).max(), 0.1)
    axis = line_axis(params.positions)
    for j, azimuth in enumerate(params.azimuths):
        # A line array cannot tell a direction from its mirror image.
        for angle, style in [(azimuth, "-")] + ([] if axis is None else [(2 * axis - azimuth, ":")]):
            tip = centre + reach * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
            label = f"source {j + first}, {azimuth:.0f}°" if style == "-" else None
            ax.plot(*np.c_[centre, tip], style, color=f"C{j}", marker="o" if label else "", markevery=[1], label=label)
    ax.update_datalim([centre - 1.1 * reach, centre + 1.1 * reach])
    ax.legend(fontsize="small")
    return ax


def activity(params: Parameters, ax: Axes | None = None, *, first: int = 0) -> Axes:
    """Draw each source's power over time. Sources count from `first`."""
    ax = _axes(ax)
    curves = _decibels(pooled(params.source_psd.mean(1).T, _MOST_CELLS)).T
    for j, curve in enumerate(curves):
        ax.plot(pooled(params.times, _MOST_CELLS), curve, linewidth=1.2, label=f"source {j + first}")
    ax.set(xlabel="Time (s)", ylabel="Power (dB)", ylim=(curves.max() - 45, curves.max() + 10))
    ax.legend(fontsize="small", ncols=4, loc="upper right")
    ax.grid(alpha=0.3)
    return ax


def late_psd(params: Parameters, ax: Axes | None = None) -> Axes:
    """Draw the late reverberation's PSD over time and frequency."""
    if not params.late_psd.any():
        return _nothing(_axes(ax), "This model has no late reverberation:\nthat needs the array's geometry.")
    return _image(
        _axes(ax), params.late_psd, (params.times[0], params.times[-1] + 1 / params.rate), params.freqs[-1], None
    )


def direct_to_reverberant(params: Parameters, ax: Axes | None = None) -> Axes:
    """Draw the power of all the sources, with their early reflections, over that of the late reverberation."""
    if not params.late_psd.any():
        return late_psd(params, ax)
    direct, late = (pooled(psd.mean(1), _CURVE_POINTS) for psd in (params.source_psd.sum(0), params.late_psd))
    return _curves(_axes(ax), params.freqs, [(_decibels(direct) - _decibels(late)).clip(-40, 40)], "Ratio (dB)")


def noise(params: Parameters, ax: Axes | None = None, *, first: int = 0) -> Axes:
    """Draw each microphone's own noise PSD. Channels count from `first`."""
    curves = _decibels(pooled(params.noise_psd.mean(0), _CURVE_POINTS)).T
    ax = _curves(_axes(ax), params.freqs, list(curves), "PSD (dB)")
    ax.set_ylim(max(curves.min(), curves.max() - 70) - 3, curves.max() + 3)
    ax.legend((params.channels + first).astype(str), title="Channel", fontsize="small", ncols=-(-len(curves) // 4))
    return ax


def model_fit(params: Parameters, ax: Axes | None = None) -> Axes:
    """Draw the share of the sample covariances that the model explains, over frequency."""
    explained = 100 * (1 - pooled(params.unexplained.mean(0), _CURVE_POINTS)).clip(0)
    ax = _curves(_axes(ax), params.freqs, [explained], "Explained (%)")
    ax.set_ylim(0, 102)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    return ax


def _decibels(psd: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(psd, NEGLIGIBLE * psd.max() + TINY_UNSCALED))


def _nothing(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", color="0.4", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _image(ax: Axes, psd: np.ndarray, span: tuple[float, float], highest: float, top_db: float | None) -> Axes:
    cells = _decibels(pooled(pooled(psd, _MOST_CELLS // 3).T, _MOST_CELLS).T)
    top = cells.max() if top_db is None else top_db
    extent = (*span, 0, highest / 1000)
    image = ax.imshow(cells, "magma", origin="lower", aspect="auto", extent=extent, vmin=top - _RANGE_DB, vmax=top)
    ax.figure.colorbar(image, ax=ax, label="PSD (dB)", pad=0.02)
    ax.set(xlabel="Time (s)", ylabel="Frequency (kHz)")
    return ax


def _curves(ax: Axes, freqs: np.ndarray, curves: Sequence[np.ndarray], label: str) -> Axes:
    for curve in curves:
        ax.plot(pooled(freqs, _CURVE_POINTS) / 1000, curve, linewidth=1.2)
    ax.set(xlabel="Frequency (kHz)", ylabel=label, xlim=(0, freqs[-1] / 1000))
    ax.grid(alpha=0.3)
    return ax


def _microphones(ax: Axes, positions: np.ndarray, channels: np.ndarray) -> Axes:
    points = 100 * positions[:, :2]
    ax.scatter(*points.T, color="0.15", zorder=3)
    for point in np.unique(points.round(3), axis=0):
        stacked = channels[(points.round(3) == point).all(1)]
        ax.annotate(", ".join(map(str, stacked)), point, xytext=(5, 5), textcoords="offset points")
    ax.set(xlabel="x (cm)", ylabel="y (cm)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.grid(alpha=0.3)
    return ax
