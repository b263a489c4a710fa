"""Apply the multichannel Wiener filter to one piece.

The fit gives one set of PSDs per frame, which is several sub-frames of the STFT and lasts about a syllable. Speech
changes faster than that. So the PSDs p of the columns of A, and γ of the late reverberation, are first fitted again in
each time-frequency bin. The RATFs A, the reverberation's coherence Φ and the noise are held.
"""

import numpy as np

from scfa.compute.numerics import TINY, mean_power, power
from scfa.compute.threads import map_chunks
from scfa.filters.lowrank import LowRankFilter
from scfa.filters.wiener import SpatialModel, extract, leakage_among
from scfa.fitting.powers import refit_powers
from scfa.fitting.segment import bins_per_task
from scfa.fitting.tuning import REFITS
from scfa.methods import tuning
from scfa.methods.default.analysis import Analysis
from scfa.methods.default.fit import PieceFit
from scfa.methods.plan import Plan
from scfa.model.covariance import Factors, mean_diagonal
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import speech_bins


def filter_piece(plan: Plan, piece: Analysis, fit: PieceFit, active: np.ndarray) -> np.ndarray:
    """Return the sources' (bins, sub-frames, sources, image channels) spectra, at the recording's own level.

    A source is the sum of its columns, and the sources are in ascending order. `active` marks the (sub-frames,
    columns) that may have power.
    """
    sources, source_of = np.unique(fit.columns.sources, return_inverse=True)
    channels, settings, freqs = plan.beamspace.image_channels, plan.settings, plan.model.stft.freqs
    is_speech = plan.found.is_speech[fit.columns.sources]
    leakage = _leakage(fit.factors[speech_bins(freqs)], active)
    images = np.empty((*piece.spectra.shape[:2], len(sources), len(channels)), np.complex64)

    def filter_bins(bins: slice) -> None:
        spectra, factors = piece.spectra[bins], fit.factors[bins]
        # The fitted RATFs show better than the steering vectors did how much of the steady sound is the sources' own.
        room = piece.room[bins].without_sources(factors.ratf, freqs[bins], is_speech)
        model = SpatialModel.of(factors, room.coherence, room.background, leakage)
        wiener, level = LowRankFilter(spectra, model), mean_power(spectra)
        start = blur(factors.powers.swapaxes(1, 2).take(piece.frame, 2), 2)
        # This is the PSD at which each column, or the reverberation, would explain all of a bin's power by itself.
        alone = level[:, None] / np.c_[power(model.ratf).mean(1), mean_diagonal(model.coherence)][..., None]
        powers = refit_powers(wiener, start, alone, REFITS, np.vstack([active.T, np.ones(len(active))]))
        if settings.removes_all_noise:
            filtered = wiener.images(powers, source_of, channels)
        else:
            by_column = extract(spectra, model, powers.swapaxes(1, 2), channels, settings.filter, settings.floor)
            filtered = np.einsum("ftcm,cs->ftsm", by_column, np.eye(len(sources))[source_of], optimize=True)
        images[bins] = filtered * np.sqrt(piece.level[bins, None, None, None])

    map_chunks(filter_bins, len(piece.spectra), bins_per_task(piece.spectra))
    return images


def _leakage(factors: Factors, active: np.ndarray) -> float:
    """Return `SpatialModel.leakage`: the share of a source's power that its RATF misses, and that is spread like Φ.

    That power is early reflections. A dry room, which shows in a small γ, has none, and the term would only let the
    other sources in.
    """
    late_share = np.median(factors.late_power.sum(1) / (factors.source_powers.sum((1, 2)) + TINY))
    return min(leakage_among(max(active.sum(1).mean(), 1)), tuning.MOST_LEAKAGE_PER_LATE * float(late_share))
