"""Take each segment's speaker embedding from the beamformer of its spatial class."""

from dataclasses import replace

import numpy as np

from scfa.scene.people.segments import Cut, Segments
from scfa.scene.spatial.spectrogram import Spectrogram, scene_stft
from scfa.scene.speech.features import class_beamformers
from scfa.scene.voices import tuning
from scfa.scene.voices.filterbank import RATE
from scfa.scene.voices.model import VoiceModel
from scfa.spectra.smoothing import blur


def embed_cuts(model: VoiceModel, spectrogram: Spectrogram, posteriors: np.ndarray, cuts: list[Cut]) -> np.ndarray:
    """Return each cut's row of `VoiceModel.rows`, given the (bins, classes, sub-frames) posteriors.

    The bins of other directions are masked. Those of diffuse sound stay, since they hold the talker's own weak bins.
    """
    filters, stft, signals = class_beamformers(spectrogram, posteriors), scene_stft(RATE), []
    nearest = spectrogram.nearest_bins
    for k, cut in cuts:
        span = slice(max(cut.start - tuning.CONTEXT, 0), cut.stop + tuning.CONTEXT + 1)
        shares = blur(posteriors[:, k, span] + posteriors[:, 0, span], 0).clip(tuning.LEAST_GAIN, 1)
        beam = spectrogram.whole[:, span].take(spectrogram.mics, 2) @ filters[:, k, :, None]
        # A sub-frame lasts about as long at every sample rate, so the bins have about the same frequencies. The inverse
        # STFT for 16 kHz therefore also resamples the signal.
        spectra = np.zeros((len(stft.freqs), beam.shape[1], 1), np.complex64)
        spectra[: len(beam)] = (beam * shares[nearest, :, None])[: len(spectra)]
        signals.append(stft.synthesise(spectra, stft.hop * (beam.shape[1] - 1))[0])
    return model.rows(signals, np.array([(cut.stop - cut.start) * stft.hop / RATE for _, cut in cuts]))


def with_embeddings(
    segments: Segments, model: VoiceModel | None, spectrogram: Spectrogram, posteriors: np.ndarray, cuts: list[Cut]
) -> Segments:
    """Give the segments of some cuts their embeddings, if there is a model."""
    if model is None:
        return segments
    return replace(segments, embeddings=embed_cuts(model, spectrogram, posteriors, cuts))
