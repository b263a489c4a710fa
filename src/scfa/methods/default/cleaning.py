"""What the default method does to the talkers after its Wiener filter: the post-filter, a beamformer, or a gain."""

from dataclasses import dataclass

import numpy as np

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
        is_heard: (sources,): whether it is alone for long enough to tell its RATFs.
    """

    audio: np.ndarray
    dry: np.ndarray
    separated: Separated
    speaks: np.ndarray
    is_heard: np.ndarray


def clean_talkers(plan: Plan, piece: Filtered) -> None:
    """Clean the talkers among a piece's images, in place."""
    signals, sources = piece.separated.images, piece.separated.sources
    audio, dry, speaks, is_heard = piece.audio, piece.dry, piece.speaks, piece.is_heard
    talkers = np.flatnonzero(plan.found.is_speech[sources])
    if plan.postfilters and len(talkers):
        reference = plan.references[sources[talkers[0]]]
        postfilter = Postfilter(
            audio[reference], dry, signals[talkers], reference, plan.image_mics, plan.recording.rate
        )
        signals[talkers] = postfilter.run(plan.postfilter_denoiser)
        return
    for talker in talkers:
        in_turns = len(talkers) > 1 and plan.job != "dereverb" and is_heard[talker]
        own = signals[talker], plan.references[sources[talker]]
        if in_turns or (len(talkers) == 1 and (plan.denoiser or plan.job == "enhance")):
            _add_beamformer(plan, *own, dry, speaks[talker] | (not in_turns))
        if not (in_turns or plan.denoiser):
            _remove_pause_noise(plan, *own, audio, speaks[talker])


def _add_beamformer(plan: Plan, talker: np.ndarray, reference: int, dry: np.ndarray, speaks: np.ndarray) -> None:
    """Average a talker's (mics, samples) with a beamformer for each stretch that the (samples,) mask marks, in place.

    It distorts less than the Wiener filter but lets more of the others in, so it is for a talker who is mostly alone.
    """
    row = plan.image_mics.index(reference)
    share = tuning.FOLLOWED_DENOISED_SHARE if plan.denoiser else tuning.FOLLOWED_SHARE
    for start, stop in runs(speaks):
        if plan.recording.is_enough(stop - start):
            own = talker[:, start:stop]
            own += share * (
                follow_talker(dry[:, start:stop], own[row], reference, plan.image_mics, plan.recording.rate) - own
            )


def _remove_pause_noise(plan: Plan, talker: np.ndarray, reference: int, audio: np.ndarray, is_free: np.ndarray) -> None:
    """Take the noise off a talker's (mics, samples), in place. It shows only in the samples where they had power."""
    if plan.recording.is_enough(is_free.sum()):
        row, rate = plan.image_mics.index(reference), plan.recording.rate
        talker[:, is_free] = remove_pause_noise(talker[:, is_free], row, audio[reference, is_free], rate)
