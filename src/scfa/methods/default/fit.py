"""Fit the model to one piece: choose its columns, fit them, and drop a spare one that is a part of another."""

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.compute.threads import map_chunks
from scfa.fitting.alignment import whitener
from scfa.fitting.room import Room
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
from scfa.methods.default.columns import Columns, choose_columns
from scfa.methods.plan import Plan
from scfa.methods.turns import Speaking
from scfa.model.covariance import Factors, diagonal
from scfa.model.problem import Problem
from scfa.spectra.stft import speech_bins


def fit_piece(
    plan: Plan, spectra: np.ndarray, level: np.ndarray, room: Room, directions: np.ndarray, centres: np.ndarray
) -> tuple[Factors, Columns, Speaking]:
    """Fit these directions, given the (bins,) power that the spectra had, and each frame's middle sample."""
    objective = plan.settings.objective
    reference = plan.beamspace.reference
    freqs = plan.model.stft.freqs
    whiten = whitener(room.coherence)
    task, steady = bins_per_task(spectra), room.steady
    fitted = speech_bins(freqs)

    def ratf_of(shares: np.ndarray, band: slice) -> np.ndarray:
        def ratf_in(bins: slice) -> np.ndarray:
            cpsd = fit_ready_covariances(spectra[band][bins], plan.model.per_frame, objective)
            return ratf_from_shares(cpsd, shares[None], reference)

        return np.concatenate(map_chunks(ratf_in, len(spectra[band]), task))

    def problem_of(bins: slice) -> Problem:
        cpsd = fit_ready_covariances(spectra[bins], plan.model.per_frame, objective)
        return room[bins].pose(cpsd, len(columns), reference, objective, at_once)

    columns = choose_columns(plan, directions, centres, ratf_of, whiten)
    steps = steps_worth_taking(level[fitted], take_turns=bool(columns.has_solo_speech.any()))
    while True:
        speaking = Speaking(plan, columns, centres, steady)
        at_once = min(len(np.unique(columns.sources)), plan.found.most_at_once)
        guide = Guide(reference, freqs, whiten, columns.ratf.transpose(1, 2, 0), speaking.active)
        is_spare = plan.found.is_spare[columns.sources]
        from_solo_speech = (
            columns.has_solo_speech.any() and (columns.has_solo_speech == columns.pauses).all() and not is_spare.any()
        )
        factors = fit_segment(
            problem_of,
            guide[fitted],
            task,
            steady=steady[fitted],
            last_steps=steps,
            from_solo_speech=bool(from_solo_speech),
        )
        limits = np.where(np.isnan(columns.ratf[:, 0, reference]), tuning.SAME_TALKER_UNKNOWN, tuning.SAME_TALKER)
        closeness = _level_correlations(factors).max(1) / limits * is_spare
        if closeness.max() < 1:
            return extend_upwards(factors, problem_of, guide, task, steady), columns, speaking
        columns = columns.without(closeness.argmax())


def _level_correlations(factors: Factors) -> np.ndarray:
    """Return the correlation over time between each two sources' levels, as a mean over bands, with a zero diagonal."""
    own = factors.source_powers * power(factors.ratf).mean(1, keepdims=True)
    levels = np.sqrt(np.add.reduceat(own, np.arange(0, len(own), max(len(own) // tuning.LEVEL_BANDS, 1))))
    levels = levels - levels.mean(1, keepdims=True)
    products = (levels.swapaxes(1, 2) @ levels).sum(0)
    scale = np.sqrt(diagonal(products)) + TINY
    return products / scale / scale[:, None] * (1 - np.eye(len(scale)))
