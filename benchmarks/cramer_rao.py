"""Hold `scfa.fit` to the Cramér–Rao bound, and its standard errors to their coverage, on data drawn from the model.

Each bin has its own true parameters, and is drawn and fitted many times. Every PSD is well above zero and the method
is "rev", so that no constraint is active at the truth. The exit status is 1 if a target is missed.
"""

import sys
from typing import NamedTuple

import numpy as np

import scfa
from scfa import lab

BINS, MICS, FRAMES, SNAPSHOTS, DRAWS = 64, 4, 16, 40, 100
MOST_RATIO, COVERAGE = 1.2, (0.90, 0.98)


class Truth(NamedTuple):
    """The RATFs, (bins, mics, sources), with Φ and the covariances (bins, frames, mics, mics) that they are part of."""

    ratf: np.ndarray
    coherence: np.ndarray
    covariance: np.ndarray


def draw_truth(sources: int, random: np.random.Generator) -> Truth:
    """Draw RATFs of any phase, and PSDs that vary over 10 dB, for a line of microphones 5 cm apart."""
    shape, line = (BINS, MICS, sources), 0.05 * np.arange(MICS)
    ratf = random.uniform(0.7, 1.3, shape) * np.exp(2j * np.pi * random.random(shape))
    ratf[:, 0] = 1
    coherence = scfa.diffuse_coherence(abs(line[:, None] - line), np.linspace(500, 2500, BINS))
    source_psd, late_psd = 10 ** random.random((BINS, FRAMES, sources)), 0.2 * 10 ** random.random((BINS, FRAMES, 1, 1))
    early = np.einsum("fij,ftj,fkj->ftik", ratf, source_psd, ratf.conj())
    return Truth(ratf, coherence, early + late_psd * coherence[:, None] + 0.2 * np.eye(MICS))


def draw_cpsd(covariance: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw the sample covariances of independent complex Gaussian snapshots."""
    white = random.normal(scale=0.5**0.5, size=(BINS, FRAMES, MICS, 2 * SNAPSHOTS)).view(complex)
    snapshots = np.linalg.cholesky(covariance) @ white
    return snapshots @ snapshots.conj().swapaxes(2, 3) / SNAPSHOTS


def measure(sources: int) -> tuple[float, float]:
    """Return the median over bins of the RATFs' mean squared error over the bound, and the coverage at 95 %."""
    random = np.random.default_rng(sources)
    truth = draw_truth(sources, random)
    exact = scfa.fit(truth.covariance, sources, method="rev", coherence=truth.coherence, start_ratf=truth.ratf)
    bound = (abs(exact.standard_errors(SNAPSHOTS).ratf) ** 2).sum((1, 2))
    squared_errors, covered = [], []
    for _ in range(DRAWS):
        fit = scfa.fit(draw_cpsd(truth.covariance, random), sources, method="rev", coherence=truth.coherence)
        order = lab.oracle_permutation(truth.ratf, fit.ratf)[:, None]
        error = (np.take_along_axis(fit.ratf, order, 2) - truth.ratf)[:, 1:]
        spread = np.take_along_axis(fit.standard_errors(SNAPSHOTS).ratf, order, 2)[:, 1:]
        squared_errors.append((abs(error) ** 2).sum((1, 2)))
        covered += [abs(error.real) <= 1.96 * spread.real, abs(error.imag) <= 1.96 * spread.imag]
    return float(np.median(np.mean(squared_errors, axis=0) / bound)), float(np.mean(covered))


def main() -> int:
    """Print a row for each number of sources."""
    print(f"sources  error/bound (at most {MOST_RATIO})  coverage ({COVERAGE[0]:.0%} to {COVERAGE[1]:.0%})")
    missed = False
    for sources in 1, 2, 3:
        ratio, coverage = measure(sources)
        met = ratio <= MOST_RATIO and COVERAGE[0] <= coverage <= COVERAGE[1]
        print(f"{sources:7}  {ratio:25.3f}  {coverage:21.1%}{'' if met else '  missed'}")
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
