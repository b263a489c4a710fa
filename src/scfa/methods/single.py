"""The method for one microphone, whose echo is already cancelled: WPE, and the post-filter's first pass."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from scfa import progress
from scfa.filters.postfilter import Postfilter
from scfa.filters.prediction import remove_tail
from scfa.methods import tuning
from scfa.methods.interface import Separated
from scfa.methods.pieces import in_pieces
from scfa.methods.plan import Plan


def separate(plan: Plan) -> Iterator[Separated]:
    """Clean the recording in pieces. No model is fitted, since one microphone cannot identify it."""
    longest = min(plan.recording.longest_piece, round(tuning.DENOISED_PIECE * plan.recording.rate))
    return in_pieces(plan, partial(_clean, plan), longest)


def _clean(plan: Plan, audio: np.ndarray, _places: np.ndarray) -> Separated:
    rate, audio = plan.recording.rate, audio.astype(np.float32)
    progress.advance("Cleaning the microphone", 0.0)
    dry = remove_tail(audio, rate) if plan.settings.predicts else audio
    if plan.job != "dereverb" and plan.found.is_speech[0] and plan.settings.removes_all_noise and not plan.denoiser:
        dry = Postfilter(audio[0], dry, dry, 0.0, [0], rate).run_first_pass()
    return Separated.unfitted(dry)
