"""Take each piece of a recording through the stages of the default method."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from scfa import progress
from scfa.filters.notes import return_notes
from scfa.filters.prediction import remove_tail
from scfa.fitting.room import learn_room
from scfa.fitting.segment import normalise
from scfa.methods import tuning
from scfa.methods.default.cleaning import Filtered, clean_talkers
from scfa.methods.default.filtering import filter_piece
from scfa.methods.default.fit import fit_piece
from scfa.methods.interface import Separated
from scfa.methods.pieces import in_pieces
from scfa.methods.plan import Plan
from scfa.spectra.timing import frame_centres, frame_of_subframes


def separate(plan: Plan) -> Iterator[Separated]:
    """Separate the recording in pieces of one segment each."""
    segment = round(max(plan.model.timing.segment, tuning.LEAST_SEGMENT) * plan.recording.rate)
    separate_piece = partial(_separate_piece, plan)
    return in_pieces(plan, separate_piece, min(plan.beamspace.longest_piece, segment))


def _separate_piece(plan: Plan, audio: np.ndarray, places: np.ndarray) -> Separated:
    filtered = filter_sources(plan, audio, places)
    if plan.settings.removes_all_noise:
        progress.advance("Cleaning the talkers", 0.9)
        clean_talkers(plan, filtered)
    separated = filtered.separated
    return replace(separated, images=separated.images * plan.recording.gains[plan.image_mics, None])


def filter_sources(plan: Plan, audio: np.ndarray, places: np.ndarray) -> Filtered:
    """Separate (mics, samples), which are these (samples,) of the recording, into the sources that are heard there."""
    recording, stft, found = plan.recording, plan.model.stft, plan.found
    beamspace = plan.beamspace
    audio = beamspace.signals(audio)
    directions = found.active_between(places[0], places[-1] + 1)

    progress.advance("Removing the reverberant tail", 0.0)
    predicts = plan.settings.predicts
    dry = remove_tail(audio, recording.rate) if predicts else audio
    spectra = stft.analyse(dry)
    level = normalise(spectra)
    frame = frame_of_subframes(spectra.shape[1], plan.model.per_frame)
    tail = stft.analyse(audio - dry) if predicts else None
    if tail is not None:
        tail *= (level**-0.5).astype(np.float32)[:, None, None]
    diffuse = plan.model.coherence if plan.scene.geometry_fits else None
    room = learn_room(spectra, tail, frame, stft.freqs, None if diffuse is None else beamspace.coherence(diffuse))
    known = directions[~found.is_spare[found.source_of[directions]] & ~np.isnan(found.steering.delays[directions, 0])]
    room = room.without_sources(
        beamspace.steering_vectors(found.steering[known], stft.freqs),
        stft.freqs,
        found.is_speech[found.source_of[known]],
    )
    del tail

    progress.advance("Fitting the model", 0.4)
    centres = frame_centres(stft, frame)
    factors, columns, speaking = fit_piece(plan, spectra, level, room, directions, places.take(centres, mode="clip"))

    progress.advance("Filtering", 0.8)
    # `dereverb` also keeps the sounds that no column stands for, such as a door, and those pass through the talkers'.
    active = speaking.active(factors) | (plan.job == "dereverb")
    sources, first = np.unique(columns.sources, return_index=True)
    members = columns.sources == sources[:, None]
    images = filter_piece(plan, spectra, level, factors, room, frame, columns.sources, active[frame])
    signals = return_notes(stft.synthesise_images(images, audio.shape[1]), found.is_speech[sources], recording.rate)
    speaks = np.array([np.interp(np.arange(audio.shape[1]), centres, active @ own) == 1 for own in members])
    presence = speaking.presence(factors)[first]
    factors = factors.scaled(level)
    loudest = np.where(members[..., None], factors.activity, -1).argmax(1)
    separated = Separated(
        images=signals,
        activity=members @ factors.activity,
        centres=centres,
        azimuths=found.azimuths[sources],
        sources=sources,
        outputs=sources,
        presence=presence,
        tracks=found.steering.azimuths[columns.directions[loudest]],
    )
    return Filtered(audio, dry, separated, speaks, ~(members @ ~columns.has_solo_speech))
