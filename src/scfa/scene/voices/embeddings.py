"""Take each segment's speaker embedding from the beamformer of its spatial class."""

from dataclasses import replace

import numpy as np

from scfa.scene.people.segments import Cut, Segments
from scfa.scene.speech.features import class_beamformers
from scfa.scene.tiles import Tiles, tile_stft
from scfa.scene.voices.filterbank import RATE
from scfa.scene.voices.model import VoiceModel


def beamformed_speech(tiles: Tiles, posteriors: np.ndarray, cuts: list[Cut]) -> list[np.ndarray]:
    """Return each cut's samples at 16 kHz, given the (bins, classes, sub-frames) posteriors."""
    filters, stft, signals = class_beamformers(tiles, posteriors), tile_stft(RATE), []
    # At any rate the bins are about as far apart, so the transform for 16 kHz resamples them.
    missing = len(stft.freqs) - len(filters)
    for k, span in cuts:
        spectra = tiles.whole[:, span.start : span.stop + 1].take(tiles.mics, 2) @ filters[:, k, :, None]
        spectra = np.pad(spectra[: len(stft.freqs)], ((0, max(missing, 0)), (0, 0), (0, 0)))
        signals.append(stft.synthesise(spectra, stft.hop * (span.stop - span.start))[0])
    return signals


def with_embeddings(
    segments: Segments, model: VoiceModel | None, tiles: Tiles, posteriors: np.ndarray, cuts: list[Cut]
) -> Segments:
    """Give the segments of some cuts their embeddings, if there is a model."""
    if model is None:
        return segments
    return replace(segments, embeddings=model.rows(beamformed_speech(tiles, posteriors, cuts)))
