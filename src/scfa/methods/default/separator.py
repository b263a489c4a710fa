"""Take each piece of a recording through the default method: WPE, the SCFA fit, the Wiener filter and a clean-up."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from scfa import progress
from scfa.filters.notes import return_notes
from scfa.filters.prediction import remove_tail
from scfa.methods import tuning
from scfa.methods.default.analysis import analyse_piece
from scfa.methods.default.cleaning import Filtered, clean_talkers
from scfa.methods.default.filtering import filter_piece
from scfa.methods.default.fit import PieceFit, fit_piece
from scfa.methods.interface import Separated
from scfa.methods.pieces import in_pieces
from scfa.methods.plan import Plan
from scfa.spectra.timing import frame_centres


def separate(plan: Plan) -> Iterator[Separated]:
    """Separate the recording in pieces. Each is one segment in the paper's sense, and so has one set of RATFs."""
    # However short the segments that the user asks for, a piece is at least as long as its margins and fades.
    segment = round(max(plan.model.timing.segment, 2 * (tuning.MARGIN + tuning.FADE)) * plan.recording.rate)
    return in_pieces(plan, partial(_separate_piece, plan), min(plan.beamspace.longest_piece, segment))


def _separate_piece(plan: Plan, audio: np.ndarray, places: np.ndarray) -> Separated:
    filtered = filter_sources(plan, audio, places)
    if plan.settings.removes_all_noise:
        progress.advance("Cleaning the talkers", 0.9)
        clean_talkers(plan, filtered)
    # The method works with the microphones at equal gain, and the outputs get each one's own gain back.
    gains = plan.recording.gains[plan.image_mics, None].astype(np.float32)
    return replace(filtered.separated, images=filtered.separated.images * gains)


def filter_sources(plan: Plan, audio: np.ndarray, places: np.ndarray) -> Filtered:
    """Separate (mics, samples) up to the Wiener filter. `places` are the samples' numbers in the recording."""
    rate, stft, length = plan.recording.rate, plan.model.stft, audio.shape[1]
    directions = plan.found.active_between(places[0], places[-1] + 1)

    progress.advance("Removing the reverberant tail", 0.0)
    audio = plan.beamspace.signals(audio)
    dry = remove_tail(audio, rate) if plan.settings.predicts else audio
    piece = analyse_piece(plan, audio, dry, directions)

    progress.advance("Fitting the model", 0.4)
    centres = frame_centres(stft, piece.frame)
    fit = fit_piece(plan, piece, directions, places.take(centres, mode="clip"))

    progress.advance("Filtering", 0.8)
    # `dereverb` also keeps sounds that no column stands for, such as a door. They pass through the talkers' columns, so
    # those are never silenced.
    active = fit.gate.active(fit.factors) | (plan.job == "dereverb")
    images, level = filter_piece(plan, piece, fit, active[piece.frame]), piece.level
    del piece
    separated = _described(plan, fit, level, centres, stft.synthesise_images(images, length))
    members = fit.columns.sources == separated.sources[:, None]
    active_samples = np.array([np.interp(np.arange(length), centres, active @ own) == 1 for own in members])
    all_columns_solo = np.array([fit.columns.has_solo_speech[own].all() for own in members])
    return Filtered(audio, dry, separated, active_samples, all_columns_solo)


def _described(plan: Plan, fit: PieceFit, level: np.ndarray, centres: np.ndarray, signals: np.ndarray) -> Separated:
    """Add to the (sources, channels, samples) signals each source's fitted power and direction over time."""
    found, columns = plan.found, fit.columns
    sources, first_columns = np.unique(columns.sources, return_index=True)
    members = columns.sources == sources[:, None]
    activity = fit.factors.scaled(level).activity
    loudest_columns = np.where(members[..., None], activity, -1).argmax(1)
    return Separated(
        images=return_notes(signals, found.is_speech[sources], plan.recording.rate),
        activity=members @ activity,
        centres=centres,
        azimuths=found.azimuths[sources],
        sources=sources,
        outputs=sources,
        presence=fit.gate.presence(fit.factors)[first_columns],
        tracks=found.steering.azimuths[columns.directions[loudest_columns]],
    )
