"""Filter one piece, with its PSDs fitted again for each sub-frame."""

from dataclasses import replace

import numpy as np

from scfa.compute.numerics import TINY, mean_power, power
from scfa.compute.threads import map_chunks
from scfa.filters.lowrank import LowRankFilter
from scfa.filters.wiener import SpatialModel, extract, leakage_among
from scfa.fitting.powers import refit_powers
from scfa.fitting.room import Room
from scfa.fitting.segment import bins_per_task
from scfa.methods import tuning
from scfa.methods.plan import Plan
from scfa.model.covariance import Factors, mean_diagonal
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import speech_bins


def filter_piece(
    plan: Plan,
    spectra: np.ndarray,
    level: np.ndarray,
    factors: Factors,
    room: Room,
    frame: np.ndarray,
    sources: np.ndarray,
    active: np.ndarray,
) -> np.ndarray:
    """Return the (bins, sub-frames, sources, mics) images, at the (bins,) level that the spectra had.

    `sources` are the columns' sources, and `active` marks the (sub-frames, columns) that may have power.
    """
    outputs, output_of = np.unique(sources, return_inverse=True)
    is_speech = plan.found.is_speech[sources]
    images = np.empty((*spectra.shape[:2], len(outputs), len(plan.beamspace.image_channels)), np.complex64)
    in_use = np.vstack([active.T, np.ones(len(active))])
    # A dry room has no early reflections either, and a spill would only let the other sources in.
    fitted = factors[speech_bins(plan.model.stft.freqs)]
    late_share = np.median(fitted.late_power.sum(1) / (fitted.source_powers.sum((1, 2)) + TINY))
    leakage = min(leakage_among(max(active.sum(1).mean(), 1)), tuning.MOST_LEAKAGE_PER_LATE * float(late_share))

    def filter_bins(bins: slice) -> None:
        noise = room[bins].without_sources(factors.ratf[bins], plan.model.stft.freqs[bins], is_speech)
        model = SpatialModel.of(factors[bins], noise.coherence, noise.background, leakage)
        tiles, tile_level = LowRankFilter(spectra[bins], model), mean_power(spectra[bins])
        late_cap = replace(noise, tail=noise.tail[:, frame]).late_cap(blur(tile_level, 1))
        start = blur(factors.powers[bins].swapaxes(1, 2).take(frame, 2), 2)
        whole = tile_level[:, None] / np.c_[power(model.ratf).mean(1), mean_diagonal(model.coherence)][..., None]
        steps = tuning.REFITS if bins.start < len(fitted.ratf) else min(tuning.REFITS, 1)
        powers = refit_powers(tiles, start, whole, late_cap, steps, in_use)
        if plan.settings.removes_all_noise:
            filtered = tiles.images(powers, output_of, plan.beamspace.image_channels)
        else:
            options = plan.beamspace.image_channels, plan.settings.filter, plan.settings.floor
            columns = extract(spectra[bins], model, powers.swapaxes(1, 2), *options)
            filtered = np.einsum("ftcm,cs->ftsm", columns, np.eye(len(outputs))[output_of], optimize=True)
        images[bins] = filtered * np.sqrt(level[bins, None, None, None])

    map_chunks(filter_bins, len(spectra), bins_per_task(spectra))
    return images
