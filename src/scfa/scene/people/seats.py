"""Group excerpts by the seat that they were spoken from. The reflections tell that where the direction cannot."""

import numpy as np

from scfa.compute.numerics import TINY
from scfa.scene.people import tuning
from scfa.scene.people.excerpts import Excerpts
from scfa.scene.people.voices import Voices


def find_seats(excerpts: Excerpts) -> np.ndarray:
    """Label each excerpt, so that those of one label have signatures that are alike."""
    signatures, sizes = excerpts.signatures, excerpts.size.astype(np.float32)
    sums = np.zeros((0, signatures.shape[1]), np.float32)
    labels = np.zeros(len(excerpts), int)
    for row in np.argsort(-sizes, kind="stable"):
        cosines = sums @ signatures[row].astype(np.float32) / (np.linalg.norm(sums, axis=1) + TINY)
        if cosines.max(initial=0) > tuning.SAME_SEAT or len(sums) == tuning.MOST_SEATS:
            labels[row] = cosines.argmax()
        else:
            labels[row] = len(sums)
            sums = np.pad(sums, ((0, 1), (0, 0)))
        sums[labels[row]] += sizes[row] * signatures[row]
    # One excerpt is a noisy view of its seat, so groups that began apart may prove to be one.
    while True:
        norms = np.linalg.norm(sums, axis=1) + TINY
        cosines = np.triu(sums @ sums.T / norms / norms[:, None], 1)
        if cosines.max() <= tuning.SAME_SEAT:
            return labels
        kept, joined = np.unravel_index(cosines.argmax(), cosines.shape)
        sums[kept] += sums[joined]
        sums[joined] = 0
        labels[labels == joined] = kept


def part_successors(seats: np.ndarray, excerpts: Excerpts) -> np.ndarray:
    """Give a new label to the later excerpts of a seat that someone else has taken over. They are in order of time."""
    # A seat with two voices would hide them in its own scatter, so that is taken within its sentences.
    starts = excerpts.spans[:, 0]
    sentences = starts // tuning.SENTENCE_SUBFRAMES * tuning.MOST_SEATS + seats
    voices = Voices(excerpts.voices, excerpts.size, starts, sentences)
    seats = seats.copy()
    order = np.arange(len(seats))
    waiting = np.unique(seats).tolist()
    while waiting:
        own = seats == (seat := waiting.pop())
        times = np.flatnonzero(own)[tuning.LEAST_STAY : -tuning.LEAST_STAY]
        times = times[:: len(times) // tuning.MOST_CHANGE_TIMES + 1]
        distances = np.nan_to_num([voices.distance(own & (order < at), own & (order >= at)) for at in times])
        if distances.max(initial=0) > tuning.OTHER_VOICE_IN_SEAT:
            waiting += [seat, seats.max() + 1]
            seats[own & (order >= times[distances.argmax()])] = waiting[-1]
    return seats
