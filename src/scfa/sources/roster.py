"""Keep each talker in the same output from one stretch of a recording to the next."""

import numpy as np

from scfa.sources.alignment import best_order, likeness

# A talker who is less like every known one than this takes a free output, if there is one.
_STRANGER = 0.6
# A source with less of the power than this is too faint to be remembered by.
_FAINT = 0.02


class Roster:
    """Remembers the RATF that each output last carried, through any length of silence."""

    def __init__(self, outputs: int) -> None:
        self._known: list[np.ndarray | None] = [None] * outputs

    def seat(self, ratf: np.ndarray, presence: np.ndarray, whiten: np.ndarray) -> np.ndarray:
        """Return the output of each source.

        Args:
            ratf: (bins, mics, sources).
            presence: Each source's mean share of the power in each bin, (bins, sources).
            whiten: From `alignment.whitener`.
        """
        sources, outputs = ratf.shape[2], len(self._known)
        trust, strength = presence / (presence.sum(0) + 1e-30), presence.sum(0) / (presence.sum() + 1e-30)
        scores = np.zeros((outputs, outputs))
        for output, known in enumerate(self._known):
            if known is None:
                scores[:sources, output] = _STRANGER - 1e-6 * abs(output - np.arange(sources))
            else:
                scores[:sources, output] = (likeness(ratf, known, whiten)[..., 0] * trust).sum(0)
        scores[:sources] *= np.sqrt(strength + 1e-3)[:, None]
        seats = best_order(scores)[:sources]
        for source, seat in enumerate(seats):
            if strength[source] > _FAINT:
                self._known[seat] = ratf[..., source, None]
        return seats
