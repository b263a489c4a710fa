"""Whether a model's parameters can be identified from its covariances (Sections III and VI-B of the paper)."""

from dataclasses import dataclass, replace
from itertools import combinations, count

import numpy as np

from scfa.errors import InputError
from scfa.model.methods import Method


@dataclass(frozen=True)
class Identifiability:
    """The counts of equations and unknowns for one model, and the necessary conditions that follow from them.

    The paper counts M (M + 1) / 2 equations to a frame and one unknown to an entry of A, as for real matrices. The
    exact count is of real numbers: M² to a Hermitian matrix, and two to an entry of A. Only what fails the exact count
    is refused.

    Attributes:
        mics: M.
        sources: r.
        frames: The frames in a segment.
        late: Whether the model has γ.
        common_noise: Whether the microphones share one q.
        correlated: Whether P(t) is a full matrix rather than diagonal.
        held_ratf: How many entries of A are known, beside the reference row.
        held_psds: How many source PSDs are known, over all the frames.
        held_cross: How many entries below the diagonal of a full P(t) are known, over all the frames.
        held_others: How many late and noise PSDs are known.
    """

    mics: int
    sources: int
    frames: int
    late: bool
    common_noise: bool
    correlated: bool = False
    held_ratf: int = 0
    held_psds: int = 0
    held_cross: int = 0
    held_others: int = 0

    def _surplus(self, exact: bool) -> int:
        """Return the equations less the unknowns."""

        def hermitian(size: int) -> int:
            return size**2 if exact else size * (size + 1) // 2

        per_frame = (hermitian(self.sources) if self.correlated else self.sources) + self.late
        ratf = ((self.mics - 1) * self.sources - self.held_ratf) * (1 + exact)
        noise = 1 if self.common_noise else self.mics
        held = self.held_psds + self.held_others + self.held_cross * (1 + exact)
        return self.frames * (hermitian(self.mics) - per_frame) - ratf - noise + held

    @property
    def first_condition(self) -> bool:
        """Whether there are as many equations as unknowns, by the paper's count."""
        return self._surplus(exact=False) >= 0

    @property
    def exact_condition(self) -> bool:
        """Whether there are as many real equations as real unknowns."""
        return self._surplus(exact=True) >= 0

    @property
    def second_condition(self) -> bool:
        """Whether at least r² entries of A and P(t) are fixed, which is needed to rule out A T⁻¹ and T P Tᴴ."""
        zeros = self.held_cross if self.correlated else self.frames * self.sources * (self.sources - 1) // 2
        return self.sources + self.held_ratf + self.held_psds + zeros >= self.sources**2

    def least_mics(self, *, exact: bool = False) -> int:
        """Return the fewest microphones that meet the first condition, or with `exact` the exact one."""
        return next(mics for mics in count(2) if replace(self, mics=mics)._surplus(exact) >= 0)

    def least_frames(self, *, exact: bool = False) -> int | None:
        """Return the fewest frames that meet the condition, or None if no number does."""
        one, two = (replace(self, frames=frames)._surplus(exact) for frames in (1, 2))
        if one >= 0:
            return 1
        return 1 - one // (two - one) if two > one else None

    def most_sources(self, *, exact: bool = False) -> int:
        """Return the most sources that meet the condition."""
        return next(sources for sources in count(1) if replace(self, sources=sources)._surplus(exact) < 0) - 1

    def require(self) -> None:
        """Raise an `InputError` that says what would work, unless the exact count is met."""
        if self.exact_condition:
            return
        remedies = [f"at least {self.least_mics(exact=True)} microphones"]
        if frames := self.least_frames(exact=True):
            remedies.append(f"at least {frames} frames in a segment")
        if sources := self.most_sources(exact=True):
            remedies.append(f"at most {sources} source{'s' * (sources > 1)}")
        raise InputError(
            f"The model is not identifiable: with {self.sources} source(s), {self.mics} microphones and {self.frames} "
            f"frame(s), it has {-self._surplus(exact=True)} more unknown(s) than equations. "
            f"Use {', or '.join(remedies)}."
        )


def identifiability(mics: int, sources: int, frames: int, method: str | Method = "rev") -> Identifiability:
    """Count the equations and unknowns of a method, given the microphones, the sources and the frames in a segment.

    Example:
        >>> model = identifiability(mics=4, sources=3, frames=1, method="rev1")
        >>> model.first_condition, model.exact_condition, model.least_frames(), model.least_mics()
        (False, False, 2, 6)
    """
    if min(mics, sources, frames) < 1:
        raise InputError(f"mics, sources and frames are {mics}, {sources} and {frames}. Each must be at least 1.")
    method = Method.named(method)
    return Identifiability(mics, sources, frames, method.late, method.common_noise)


def kruskal_rank(matrix: np.ndarray) -> int:
    """Return the largest k for which any k columns are linearly independent."""
    columns = range(matrix.shape[1])
    for size in range(1, len(columns) + 1):
        if any(np.linalg.matrix_rank(matrix[:, chosen]) < size for chosen in combinations(columns, size)):
            return size - 1
    return len(columns)


def kruskal_condition(ratf: np.ndarray, source_psd: np.ndarray) -> bool:
    """Say whether 2 κ_A + κ_Z ≥ 2 (r + 1) in one bin, so that only the order of the sources is left open.

    κ_Z is taken over the sources' PSD tracks, as Kruskal's theorem needs. One source has no such ambiguity.

    Args:
        ratf: (mics, sources).
        source_psd: (sources, frames).

    Example:
        >>> ratf = np.array([[1, 1], [1j, -1]])
        >>> kruskal_condition(ratf, [[1, 2], [2, 1]]), kruskal_condition(ratf, [[1, 2], [2, 4]])
        (True, False)
    """
    ratf, tracks = np.asarray(ratf), np.asarray(source_psd).T
    if ratf.ndim != 2 or tracks.shape[1:] != ratf.shape[1:]:
        raise InputError(f"The shapes are {ratf.shape} and {tracks.T.shape}. Give (mics, sources), (sources, frames).")
    sources = ratf.shape[1]
    return sources == 1 or 2 * kruskal_rank(ratf) + kruskal_rank(tracks) >= 2 * (sources + 1)
