"""Turn one dereverberated piece into what the fit and the filter work on: its spectra, and a model of the room."""

from dataclasses import dataclass

import numpy as np

from scfa.fitting.room import Room, learn_room
from scfa.fitting.segment import normalise
from scfa.methods.plan import Plan
from scfa.spectra.timing import frame_of_subframes


@dataclass(frozen=True)
class Analysis:
    """One piece in the STFT domain.

    Attributes:
        spectra: (bins, sub-frames, channels), with each frequency bin scaled to unit mean power.
        level: (bins,): the power that each bin had before that.
        frame: (sub-frames,): the frame that each belongs to.
        room: The reverberation's coherence and the steady noise, in the units of `spectra`.
    """

    spectra: np.ndarray
    level: np.ndarray
    frame: np.ndarray
    room: Room


def analyse_piece(plan: Plan, audio: np.ndarray, dry: np.ndarray, directions: np.ndarray) -> Analysis:
    """Analyse a piece, given its (channels, samples) before and after WPE, and the directions that are active in it."""
    stft, found = plan.model.stft, plan.found
    spectra = stft.analyse(dry)
    level = normalise(spectra)
    frame = frame_of_subframes(spectra.shape[1], plan.model.per_frame)
    # What WPE removed is pure late reverberation, so its coherence is measured there.
    tail = None
    if plan.settings.predicts:
        tail = stft.analyse(audio - dry)
        tail *= (level**-0.5).astype(np.float32)[:, None, None]
    diffuse = plan.model.coherence if plan.scene.geometry_fits else None
    room = learn_room(spectra, tail, frame, stft.freqs, None if diffuse is None else plan.beamspace.coherence(diffuse))
    # Steady sound from a source's own direction, such as a fan's hum, belongs to that source and not to the room.
    located = directions[~found.is_spare[found.source_of[directions]] & ~np.isnan(found.steering.delays[directions, 0])]
    vectors = plan.beamspace.steering_vectors(found.steering[located], stft.freqs)
    room = room.without_sources(vectors, stft.freqs, found.is_speech[found.source_of[located]])
    return Analysis(spectra, level, frame, room)
