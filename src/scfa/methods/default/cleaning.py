"""What the default method does to the talkers after its Wiener filter: the post-filter, a beamformer, or a gain."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import power, unit
from scfa.filters.beamformer import follow_talker
from scfa.filters.pauses import remove_pause_noise
from scfa.filters.postfilter import Postfilter
from scfa.methods import tuning
from scfa.methods.interface import Separated
from scfa.methods.plan import Plan
from scfa.spectra.smoothing import runs


@dataclass(frozen=True)
class Filtered:
    """One piece after the Wiener filter. All its signals are corrected for the microphones' gains.

    Attributes:
        audio: The piece, (mics, samples).
        dry: The same after WPE.
        separated: The filter's output.
        speaks: (sources, samples): where each source may have power.
        has_solo_speech: (sources,): whether it is alone for long enough to tell its RATFs.
    """

    audio: np.ndarray
    dry: np.ndarray
    separated: Separated
    speaks: np.ndarray
    has_solo_speech: np.ndarray


def clean_talkers(plan: Plan, piece: Filtered) -> None:
    """Clean the talkers among a piece's images, in place."""
    signals, sources = piece.separated.images, piece.separated.sources
    audio, dry, speaks, has_solo_speech = piece.audio, piece.dry, piece.speaks, piece.has_solo_speech
    talkers = np.flatnonzero(plan.found.is_speech[sources])
    if plan.postfilters:
        signals[talkers] = np.reshape([_postfiltered(plan, piece, k) for k in talkers.tolist()], signals[talkers].shape)
        return
    for talker in talkers:
        in_turns = len(talkers) > 1 and plan.job != "dereverb" and has_solo_speech[talker]
        own = signals[talker], plan.beamspace.channel_of(plan.references[sources[talker]])
        if in_turns or (len(talkers) == 1 and (plan.denoiser or plan.job == "enhance")):
            _add_beamformer(plan, *own, dry, speaks[talker] | (not in_turns))
        if not (in_turns or plan.denoiser):
            _remove_pause_noise(plan, *own, audio, speaks[talker])


def other_sources(plan: Plan, separated: Separated, talker: int) -> np.ndarray:
    """Return the (mics, samples) that can safely be taken off the microphones before a talker is looked for there.

    That is the other talkers, and each noise as far as its direction differs from the talker's. The image of a noise
    in the same direction, or in an unknown one, may hold much of the speech.
    """
    steering = plan.found.steering[plan.found.main[separated.sources]]
    vectors = unit(steering.response(np.linspace(*tuning.DIRECTION_BAND)), 1)
    similarity = power(np.einsum("fmk,fm->fk", vectors, vectors[..., talker].conj())).mean(0)
    shares = np.where(plan.found.is_speech[separated.sources], 1, np.nan_to_num(1 - similarity**2))
    shares[talker] = 0
    return np.tensordot(shares.astype(np.float32), separated.images, 1)


def talker_spans(plan: Plan, piece: Filtered, talker: int) -> list[slice]:
    """List the samples in which a talker is post-filtered: their turns, or the whole piece if nobody else speaks."""
    is_alone = plan.found.is_speech[piece.separated.sources].sum() == 1
    spans = runs(piece.speaks[talker] | is_alone)
    return [slice(start, stop) for start, stop in spans if plan.recording.is_enough(stop - start)]


def _postfiltered(plan: Plan, piece: Filtered, talker: int) -> np.ndarray:
    """Return one talker's (mics, samples) after the post-filter."""
    separated = piece.separated
    reference = plan.beamspace.channel_of(plan.references[separated.sources[talker]])
    rows = np.argsort(np.array(plan.beamspace.image_channels) != reference, kind="stable")
    mics = [plan.beamspace.image_channels[row] for row in rows]
    own, others = separated.images[talker].copy(), other_sources(plan, separated, talker)
    for span in talker_spans(plan, piece, talker):
        signals = piece.audio[reference, span], piece.dry[:, span], own[rows, span], others[rows, span]
        own[rows, span] = Postfilter(*signals, mics, plan.recording.rate).run(plan.postfilter_denoiser)
    return own


def _add_beamformer(plan: Plan, talker: np.ndarray, reference: int, dry: np.ndarray, speaks: np.ndarray) -> None:
    """Average a talker's (mics, samples) with a beamformer for each stretch that the (samples,) mask marks, in place.

    It distorts less than the Wiener filter but lets more of the others in, so it is for a talker who is mostly alone.
    """
    row = plan.beamspace.image_channels.index(reference)
    share = tuning.FOLLOWED_DENOISED_SHARE if plan.denoiser else tuning.FOLLOWED_SHARE
    for start, stop in runs(speaks):
        if plan.recording.is_enough(stop - start):
            own = talker[:, start:stop]
            own += share * (
                follow_talker(
                    dry[:, start:stop], own[row], reference, plan.beamspace.image_channels, plan.recording.rate
                )
                - own
            )


def _remove_pause_noise(plan: Plan, talker: np.ndarray, reference: int, audio: np.ndarray, is_free: np.ndarray) -> None:
    """Take the noise off a talker's (mics, samples), in place. It shows only in the samples where they had power."""
    if plan.recording.is_enough(is_free.sum()):
        row, rate = plan.beamspace.image_channels.index(reference), plan.recording.rate
        talker[:, is_free] = remove_pause_noise(talker[:, is_free], row, audio[reference, is_free], rate)
