"""Keep each talker in the same output from one stretch of a recording to the next."""

import numpy as np

from scfa.compute.numerics import TINY
from scfa.fitting.alignment import best_order, similarity
from scfa.scene import tuning


class SourceLinker:
    """Remembers the RATF that each output last carried, through any length of silence."""

    def __init__(self, outputs: int) -> None:
        self._known: list[np.ndarray | None] = [None] * outputs

    def link(self, ratf: np.ndarray, presence: np.ndarray, whiten: np.ndarray) -> np.ndarray:
        """Return the output of each source.

        Args:
            ratf: (bins, mics, sources).
            presence: Each source's mean share of the power in each bin, (bins, sources).
            whiten: From `alignment.whitener`.
        """
        sources = ratf.shape[2]
        outputs = len(self._known)
        weights = presence / (presence.sum(0) + TINY)
        strength = presence.sum(0) / (presence.sum() + TINY)
        scores = np.zeros((outputs, outputs))
        for output, known in enumerate(self._known):
            if known is None:
                scores[:sources, output] = tuning.NEW_SOURCE_SIMILARITY - tuning.ORDER_PREFERENCE * abs(
                    output - np.arange(sources)
                )
            else:
                scores[:sources, output] = (similarity(ratf, known, whiten)[..., 0] * weights).sum(0)
        scores[:sources] *= np.sqrt(strength + tuning.LEAST_LINK_WEIGHT)[:, None]
        links = best_order(scores)[:sources]
        for source, output in enumerate(links):
            if strength[source] > tuning.FAINT_SHARE:
                self._known[output] = ratf[..., source, None]
        return links
