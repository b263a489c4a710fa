"""The Wiener filter and the step of the PSDs for many sub-frames, in time that grows with the active sources.

In the basis that makes Φ the identity and the noise diagonal, Σ = D + A P Aᴴ with D diagonal. With G = Aᴴ D⁻¹ A and
K = (G + P⁻¹)⁻¹, Woodbury's identity gives the sources x = K Aᴴ D⁻¹ y and u = Σ⁻¹ y = D⁻¹ (y − A x). So with J active
sources and M microphones, a time-frequency bin costs O(J² M + J³), beside one product for the change of basis.

`response.respond` finds the same by inverting Σ itself, at O(M³) for each time-frequency bin. It needs no change of
basis, so it serves where this cannot: live, and for the paper's methods. Here the basis costs an eigendecomposition at
each frequency, and each SIMD lane holds a sub-frame, so this pays only when many sub-frames share one model.
"""

from typing import NamedTuple

import numpy as np

from scfa.compute.arrays import LaneArray, square
from scfa.compute.compiler import inner, kernel
from scfa.compute.lanes import LANES, Lanes, any_lane, conj, dot, join, spread
from scfa.compute.linalg import factor_hermitian, invert_factored
from scfa.compute.numerics import TINY_UNSCALED, power
from scfa.filters.wiener import SpatialModel
from scfa.model.covariance import adjoint, on_parts


class _Basis(NamedTuple):
    """A `SpatialModel` in that basis. The first axis is the bin."""

    noise: np.ndarray  # (mics,): the diagonal
    columns: np.ndarray  # A: (sources, mics)
    products: np.ndarray  # a_ij* a_ik: (sources, sources, mics)
    leakage: np.ndarray  # (sources,): what a unit of each PSD adds to γ


class _Outputs(NamedTuple):
    """Where the columns' images go, and how they are found at the microphones that are wanted."""

    output_of: np.ndarray  # (sources,)
    ratf: np.ndarray  # (bins, wanted, sources)
    back: np.ndarray  # (bins, wanted, mics): those rows of Φ, for u in the new basis
    images: LaneArray  # (bins, outputs, wanted, 2, groups): the real and the imaginary parts


class _Scratch(NamedTuple):
    """Working memory for one group of sub-frames. The sources are only those in `active`."""

    active: np.ndarray  # (sources,)
    weights: LaneArray  # D⁻¹: (mics,)
    whitened: LaneArray  # u: (mics,)
    beams: LaneArray  # Aᴴ D⁻¹ y: (sources,)
    sources: LaneArray  # x
    gram: LaneArray  # G: (sources, sources)
    squared: LaneArray  # Aᴴ D⁻² A
    factors: LaneArray
    inverse: LaneArray  # K


@inner
def _lanes(number: complex) -> Lanes:
    return join(number.real, number.imag)


@inner
def _respond(basis: _Basis, f: int, spectra: LaneArray, powers: LaneArray, g: int, scratch: _Scratch) -> int:
    """Fill in the scratch for group `g` of the sub-frames of bin `f`, and return how many sources are active."""
    mics, count, late = scratch.weights.shape[0], 0, powers[len(scratch.active), g]
    # A source's leakage has the coherence Φ, so it is added to γ. D is then γ plus the noise.
    for j in range(len(scratch.active)):
        if any_lane(powers[j, g] > 0):
            scratch.active[count] = j
            late += powers[j, g] * basis.leakage[f, j]
            count += 1
    for i in range(mics):
        scratch.weights[i] = 1 / (late + basis.noise[f, i])
        scratch.whitened[i] = join(spectra[2 * i, g], spectra[2 * i + 1, g]) * scratch.weights[i]
    factors, K = square(scratch.factors, count), square(scratch.inverse, count)
    for j in range(count):
        own, beam = scratch.active[j], join(0, 0)
        for k in range(j + 1):
            once = twice = join(0, 0)
            for i in range(mics):
                entry = _lanes(basis.products[f, own, scratch.active[k], i]) * scratch.weights[i]
                once += entry
                twice += entry * scratch.weights[i]
            scratch.gram[k, j], scratch.squared[k, j] = conj(once), conj(twice)
            factors[j, k] = scratch.gram[j, k] = once
            scratch.squared[j, k] = twice
        factors[j, j] += join(1 / (powers[own, g] + TINY_UNSCALED), 0)
        for i in range(mics):
            beam += conj(_lanes(basis.columns[f, own, i])) * scratch.whitened[i]
        scratch.beams[j] = beam
    factor_hermitian(factors)
    invert_factored(factors, K)
    for j in range(count):
        source = join(0, 0)
        for k in range(count):
            source += K[j, k] * scratch.beams[k]
        scratch.sources[j] = source
        for i in range(mics):
            scratch.whitened[i] -= _lanes(basis.columns[f, scratch.active[j], i]) * source * scratch.weights[i]
    return count


@inner
def _step(leakage: np.ndarray, powers: LaneArray, g: int, count: int, scratch: _Scratch) -> None:
    """Multiply each PSD by uᴴ R u / tr(Σ⁻¹ R), where R is its spatial covariance.

    For γ, R = I in this basis, and tr(Σ⁻¹) = tr(D⁻¹) − tr(K Aᴴ D⁻² A). For a source, R = a aᴴ + leakage × I, with
    p aᴴ u = x and p aᴴ Σ⁻¹ a = (K G)_jj.
    """
    K = square(scratch.inverse, count)
    observed = expected = spread(0)
    for i in range(scratch.weights.shape[0]):
        observed += dot(scratch.whitened[i], scratch.whitened[i])
        expected += scratch.weights[i]
    for j in range(count):
        for k in range(count):
            expected -= dot(K[j, k], scratch.squared[j, k])
    # Only rounding could make it negative.
    expected = abs(expected) + TINY_UNSCALED
    for j in range(count):
        own, along = scratch.active[j], spread(0)
        for k in range(count):
            along += dot(K[j, k], scratch.gram[j, k])
        leaked = powers[own, g] * leakage[own]
        own_observed = dot(scratch.sources[j], scratch.sources[j]) + leaked * powers[own, g] * observed
        powers[own, g] = own_observed / (abs(along) + leaked * expected + TINY_UNSCALED)
    powers[len(leakage), g] *= observed / expected


@inner
def _add_images(
    leakage: np.ndarray, powers: LaneArray, f: int, g: int, count: int, scratch: _Scratch, out: _Outputs
) -> None:
    """Add each source's image p R u, which is a x plus its leakage, to its output."""
    for mic in range(out.back.shape[1]):
        diffuse = join(0, 0)
        for i in range(scratch.weights.shape[0]):
            diffuse += _lanes(out.back[f, mic, i]) * scratch.whitened[i]
        for j in range(count):
            own = scratch.active[j]
            image = _lanes(out.ratf[f, mic, own]) * scratch.sources[j] + diffuse * (powers[own, g] * leakage[own])
            parts = out.images[f, out.output_of[own], mic]
            parts[0, g] += image.real
            parts[1, g] += image.imag


@kernel
def _filter_bins(basis: _Basis, spectra: LaneArray, powers: LaneArray, scratch: _Scratch, out: _Outputs) -> None:
    """Add to the images or, if no microphone is wanted, take a step in place."""
    for f in range(spectra.shape[0]):
        for g in range(spectra.shape[2]):
            count = _respond(basis, f, spectra[f], powers[f], g, scratch)
            if out.back.shape[1]:
                _add_images(basis.leakage[f], powers[f], f, g, count, scratch, out)
            else:
                _step(basis.leakage[f], powers[f], g, count, scratch)


class LowRankFilter:
    """A spatial model, whose Φ must be positive definite, applied to (bins, sub-frames, mics) spectra.

    Its PSDs are (bins, sources + 1, sub-frames), with γ last.
    """

    def __init__(self, spectra: np.ndarray, model: SpatialModel) -> None:
        (bins, self._subframes, mics), sources = spectra.shape, model.ratf.shape[2]
        # Whitening makes Φ the identity. A rotation keeps it so, and makes the noise diagonal.
        root = np.linalg.cholesky(model.coherence)
        whiten = np.linalg.inv(root)
        noise, rotation = np.linalg.eigh(whiten @ model.steady @ adjoint(whiten))
        whiten, self._back, self._ratf = adjoint(rotation) @ whiten, root @ rotation, model.ratf
        columns = np.ascontiguousarray((whiten @ model.ratf).swapaxes(1, 2), complex)
        products, leakage = columns[:, :, None].conj() * columns[:, None], model.leakage * power(model.ratf).mean(1)
        self._basis = _Basis(abs(noise), columns, products, np.ascontiguousarray(leakage))
        self._spectra, self._powers = self._array(bins, 2 * mics), self._array(bins, sources + 1)
        parts = np.ascontiguousarray(spectra, complex).view(float).swapaxes(1, 2)
        np.matmul(on_parts(whiten, float), parts, out=self._values(self._spectra))
        vectors = [LaneArray(size, complex=True) for size in (mics, sources, sources)]
        matrices = [LaneArray(sources, sources, complex=True) for _ in range(4)]
        self._scratch = _Scratch(np.zeros(sources, int), LaneArray(mics), *vectors, *matrices)

    def step(self, powers: np.ndarray) -> np.ndarray:
        """Take a fixed-point step towards the ML PSDs. The result lasts until the next call."""
        self._run(powers, np.zeros(len(self._scratch.active), int), [])
        return self._values(self._powers)

    def images(self, powers: np.ndarray, output_of: np.ndarray, mics: list[int]) -> np.ndarray:
        """Return the Wiener filter's (bins, sub-frames, outputs, mics), given each source's output."""
        parts = self._values(self._run(powers, output_of, mics))
        return np.ascontiguousarray(np.moveaxis(parts, -1, 1)).view(complex)[..., 0]

    def _run(self, powers: np.ndarray, output_of: np.ndarray, mics: list[int]) -> LaneArray:
        self._values(self._powers)[:] = powers
        images = self._array(len(powers), int(output_of.max()) + 1, len(mics), 2)
        ratf, back = (np.array(matrix[:, mics], complex, order="C") for matrix in (self._ratf, self._back))
        _filter_bins(self._basis, self._spectra, self._powers, self._scratch, _Outputs(output_of, ratf, back, images))
        return images

    def _array(self, *shape: int) -> LaneArray:
        return LaneArray(*shape, -(-self._subframes // LANES))

    def _values(self, array: LaneArray) -> np.ndarray:
        return array.numbers.reshape(*array.shape[:-1], array.shape[-1] * LANES)[..., : self._subframes]
