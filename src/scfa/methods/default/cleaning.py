"""Clean each talker after the Wiener filter, by the first of these stages that applies.

| Case | Stage |
|---|---|
| `enhance`, if `Plan.postfilters` | The post-filter |
| A denoiser follows, and the talker is mostly alone | An MVDR beamformer that follows the talker |
| No denoiser follows | A gain against the noise in the talker's pauses |
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import power, unit
from scfa.filters.beamformer import follow_talker
from scfa.filters.pauses import remove_pause_noise
from scfa.filters.postfilter import Postfilter
from scfa.methods import tuning
from scfa.methods.interface import Separated
from scfa.methods.plan import Plan
from scfa.spectra.spans import runs
from scfa.tuning import STRONG_BAND


@dataclass(frozen=True)
class Filtered:
    """One piece after the Wiener filter. Its channels are those of the plan's `Beamspace`.

    Attributes:
        audio: The piece, (channels, samples).
        dry: The same after WPE.
        separated: The filter's output. Its images are at the `Beamspace.image_channels`.
        active: (sources, samples): where each source may have power.
        has_solo_speech: (sources,): whether it speaks alone for long enough to measure its RATFs.
    """

    audio: np.ndarray
    dry: np.ndarray
    separated: Separated
    active: np.ndarray
    has_solo_speech: np.ndarray


def clean_talkers(plan: Plan, piece: Filtered) -> None:
    """Clean the talkers among a piece's images, in place."""
    images = piece.separated.images
    talkers = np.flatnonzero(plan.found.is_speech[piece.separated.sources]).tolist()
    if plan.postfilters:
        # Each talker's post-filter reads the others' images, so none is replaced until all are done.
        images[talkers] = np.reshape([_postfiltered(plan, piece, talker) for talker in talkers], images[talkers].shape)
        return
    for talker in talkers:
        if not plan.denoiser:
            _remove_pause_noise(plan, piece, talker)
        elif len(talkers) == 1 or (piece.has_solo_speech[talker] and plan.job != "dereverb"):
            _add_beamformer(plan, piece, talker)


def other_sources(plan: Plan, separated: Separated, talker: int) -> np.ndarray:
    """Return the (image channels, samples) of other sources that can safely be subtracted to leave one talker.

    The other talkers are subtracted whole. A noise is weighted by 1 − c², where c is the mean squared cosine between
    its steering vector and the talker's, since the image of a noise in the talker's direction may hold much of their
    speech. A noise without a direction is left in.
    """
    steering = plan.found.steering[plan.found.main[separated.sources]]
    vectors = unit(steering.response(np.linspace(*STRONG_BAND)), 1)
    similarity = power(np.einsum("fmk,fm->fk", vectors, vectors[..., talker].conj())).mean(0)
    weights = np.where(plan.found.is_speech[separated.sources], 1, np.nan_to_num(1 - similarity**2))
    weights[talker] = 0
    return np.tensordot(weights.astype(np.float32), separated.images, 1)


def talker_spans(plan: Plan, piece: Filtered, talker: int) -> list[slice]:
    """List the samples in which a talker is beamformed: their turns, or the whole piece if nobody else speaks."""
    is_alone = plan.found.is_speech[piece.separated.sources].sum() == 1
    spans = runs(piece.active[talker] | is_alone)
    # A span must be long enough to estimate covariances from.
    return [slice(start, stop) for start, stop in spans if plan.recording.is_enough(stop - start)]


def _reference_of(plan: Plan, piece: Filtered, talker: int) -> tuple[int, int]:
    """Return a talker's reference microphone as a channel of the piece, and as a row of the images."""
    row = plan.image_mics.index(plan.references[piece.separated.sources[talker]])
    return plan.beamspace.image_channels[row], row


def _postfiltered(plan: Plan, piece: Filtered, talker: int) -> np.ndarray:
    """Return one talker's (image channels, samples) after the post-filter."""
    reference, row = _reference_of(plan, piece, talker)
    # The post-filter takes the reference as its first row.
    rows = np.argsort(np.arange(len(plan.image_mics)) != row, kind="stable")
    channels = [plan.beamspace.image_channels[each] for each in rows]
    own, others = piece.separated.images[talker].copy(), other_sources(plan, piece.separated, talker)
    for span in talker_spans(plan, piece, talker):
        signals = piece.audio[reference, span], piece.dry[:, span], own[rows, span], others[rows, span]
        own[rows, span] = Postfilter(*signals, channels, plan.recording.rate).run(plan.postfilter_denoiser)
    return own


def _add_beamformer(plan: Plan, piece: Filtered, talker: int) -> None:
    """Average a talker's image with the output of a beamformer that it steers.

    The beamformer distorts less than the Wiener filter but passes more of the others, so it suits a talker who is
    mostly alone.
    """
    reference, row = _reference_of(plan, piece, talker)
    for span in talker_spans(plan, piece, talker):
        own = piece.separated.images[talker, :, span]
        beam = follow_talker(
            piece.dry[:, span], own[row], reference, plan.beamspace.image_channels, plan.recording.rate
        )
        own += tuning.BEAMFORMER_SHARE * (beam - own)


def _remove_pause_noise(plan: Plan, piece: Filtered, talker: int) -> None:
    """Apply `filters.pauses` to a talker's image. The samples in which they were silenced say nothing of the noise."""
    reference, row = _reference_of(plan, piece, talker)
    own, mask = piece.separated.images[talker], piece.active[talker]
    if plan.recording.is_enough(mask.sum()):
        own[:, mask] = remove_pause_noise(own[:, mask], row, piece.audio[reference, mask], plan.recording.rate)
