"""Fit the model Σ(t) = A diag(p(t)) Aᴴ + γ(t) Φ + q I + the steady noise to one piece.

In each frequency bin, Σ(t) is the covariance of frame t. The columns of A are RATFs, and p(t) are their PSDs. γ(t) and
Φ are the PSD and the coherence of the late reverberation, and q is the PSD of the microphones' self-noise.

A spare source was not detected, and is there only because the user asked for so many.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.compute.threads import map_chunks
from scfa.fitting.alignment import whitener
from scfa.fitting.segment import (
    Guide,
    bins_per_task,
    extend_upwards,
    fit_ready_covariances,
    fit_segment,
    steps_worth_taking,
)
from scfa.fitting.start import ratf_from_shares
from scfa.methods import tuning
from scfa.methods.default.activity import Activity
from scfa.methods.default.analysis import Analysis
from scfa.methods.default.columns import Columns, choose_columns
from scfa.methods.default.gating import Gate
from scfa.methods.plan import Plan
from scfa.model.covariance import Factors, diagonal
from scfa.model.problem import Problem
from scfa.scene.tuning import SAME_ACTIVITY
from scfa.spectra.smoothing import bins_within
from scfa.spectra.stft import speech_bins
from scfa.tuning import SMOOTH_BAND


@dataclass(frozen=True)
class PieceFit:
    """The fitted model of one piece.

    Attributes:
        factors: A, p, γ and q in every bin, in the units of the normalised spectra.
        columns: What each column of A stands for.
        gate: Says in which frames each column may have power.
    """

    factors: Factors
    columns: Columns
    gate: Gate


def fit_piece(plan: Plan, piece: Analysis, directions: np.ndarray, centres: np.ndarray) -> PieceFit:
    """Fit the directions that are active in a piece, given the sample of the recording at each frame's centre.

    The solver runs on the speech band, and the bins above it follow that fit. If the user asked for more sources than
    were detected, a spare one's column may end up holding only a part of another source. It is then dropped, and the
    rest are fitted again.
    """
    freqs, whiten, steady = plan.model.stft.freqs, whitener(piece.room.coherence), piece.room.steady
    band, task = speech_bins(freqs), bins_per_task(piece.spectra)
    columns = choose_columns(Activity.of(plan, directions, centres), partial(_measure_ratf, plan, piece), whiten)
    steps = steps_worth_taking(piece.level[band], take_turns=bool(columns.has_solo_speech.any()))
    while True:
        gate = Gate(plan, columns, centres, steady)
        guide = Guide(plan.beamspace.reference, freqs, whiten, columns.ratf.transpose(1, 2, 0), gate.active)
        problem_of = partial(_problem, plan, piece, columns)
        is_measured = _all_measured(plan, columns)
        factors = fit_segment(
            problem_of, guide[band], task, steady=steady[band], last_steps=steps, from_solo_speech=is_measured
        )
        if (redundant := _redundant_column(plan, columns, factors)) is None:
            return PieceFit(extend_upwards(factors, problem_of, guide, task, steady), columns, gate)
        columns = columns.without(redundant)


def _measure_ratf(plan: Plan, piece: Analysis, shares: np.ndarray, band: slice) -> np.ndarray:
    """Measure RATFs in the piece, as `poses.RatfEstimator` describes."""
    spectra = piece.spectra[band]

    def measure(bins: slice) -> np.ndarray:
        cpsd = fit_ready_covariances(spectra[bins], plan.model.per_frame, plan.settings.objective)
        return ratf_from_shares(cpsd, shares[None], plan.beamspace.reference)

    return np.concatenate(map_chunks(measure, len(spectra), bins_per_task(spectra)))


def _problem(plan: Plan, piece: Analysis, columns: Columns, bins: slice) -> Problem:
    """Set up the optimisation problem for some bins."""
    cpsd = fit_ready_covariances(piece.spectra[bins], plan.model.per_frame, plan.settings.objective)
    at_once = min(len(np.unique(columns.sources)), plan.found.most_at_once)
    return piece.room[bins].pose(cpsd, len(columns), plan.beamspace.reference, plan.settings.objective, at_once)


def _all_measured(plan: Plan, columns: Columns) -> bool:
    """Whether every talker starts from a measured RATF, so that the bins need no permutation alignment."""
    has_spare = plan.found.is_spare[columns.sources].any()
    return bool(columns.is_talker.any() and (columns.has_solo_speech == columns.is_talker).all() and not has_spare)


def _redundant_column(plan: Plan, columns: Columns, factors: Factors) -> int | None:
    """Return the spare column whose level follows another's so closely that the two are one source, if any."""
    has_direction = ~np.isnan(columns.ratf[:, 0, plan.beamspace.reference])
    limits = np.where(has_direction, tuning.SAME_SOURCE, SAME_ACTIVITY)
    closeness = (
        _level_correlations(factors, plan.model.stft.freqs).max(1) / limits * plan.found.is_spare[columns.sources]
    )
    return None if closeness.max() < 1 else int(closeness.argmax())


def _level_correlations(factors: Factors, freqs: np.ndarray) -> np.ndarray:
    """Return the (columns, columns) correlations over time of the amplitudes in bands, with a zero diagonal."""
    powers = factors.source_powers * power(factors.ratf).mean(1, keepdims=True)
    # Each band is wide enough to take out the harmonics, so that the levels follow the syllables and not the pitch.
    levels = np.sqrt(np.add.reduceat(powers, np.arange(0, len(powers), bins_within(SMOOTH_BAND, freqs))))
    levels = levels - levels.mean(1, keepdims=True)
    products = (levels.swapaxes(1, 2) @ levels).sum(0)
    scale = np.sqrt(diagonal(products)) + TINY
    return products / scale / scale[:, None] * (1 - np.eye(len(scale)))
