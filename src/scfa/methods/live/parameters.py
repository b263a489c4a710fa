"""Convert the live fit to the public `Parameters`, which have frames of several sub-frames and relative columns."""

import numpy as np

from scfa.compute.numerics import power
from scfa.fitting.segment import unexplained
from scfa.fitting.start import relative
from scfa.io.parameters import Parameters
from scfa.methods.live import tuning
from scfa.methods.live.segment import LiveSegment
from scfa.model.covariance import Factors, diagonal
from scfa.recording.channels import Selection
from scfa.spectra.covariances import sample_covariances


def framed_slots(segment: LiveSegment) -> np.ndarray:
    """Return the slots of the latest whole frames, (frames, sub-frames)."""
    slots = segment.slots
    return slots[len(slots) % tuning.PER_FRAME :].reshape(-1, tuning.PER_FRAME)


def factors_of(segment: LiveSegment, columns: list[int | None], reference: int) -> Factors:
    """Return the fit of some columns in whole frames. None stands for an output that has no source yet."""
    bins, _, mics = segment.transfer.shape
    powers = segment.powers[:, framed_slots(segment)].mean(2)
    factors = Factors(
        np.ones((bins, mics, len(columns)), complex),
        np.zeros((bins, powers.shape[1], len(columns) + 1)),
        np.zeros((bins, 1)),
    )
    factors.powers[..., -1] = powers[..., -1]
    for output, column in enumerate(columns):
        if column is not None:
            transfer = segment.transfer[:, column]
            # The RATF is 1 at the reference, so the PSD takes over the power of the transfer function there.
            factors.ratf[..., output] = relative(transfer[..., None], reference)[..., 0]
            factors.powers[..., output] = powers[..., column] * power(transfer[:, reference, None])
    return factors


def parameters_of(
    segment: LiveSegment, factors: Factors, azimuths: np.ndarray, selection: Selection, rate: float
) -> Parameters:
    """Complete the result of `factors_of`, given each output's azimuth."""
    slots, positions = framed_slots(segment), selection.positions
    spectra = np.ascontiguousarray(segment.spectra[slots.ravel()].swapaxes(0, 1))
    cpsd = sample_covariances(spectra, tuning.PER_FRAME)
    return Parameters(
        ratf=factors.ratf[None],
        source_psd=np.moveaxis(factors.source_powers, 2, 0),
        late_psd=factors.late_power,
        noise_psd=diagonal(segment.background)[None].copy(),
        unexplained=unexplained(cpsd - segment.background[:, None], factors, segment.coherence)[None],
        freqs=segment.freqs.copy(),
        times=segment.times[slots].mean(1),
        segment_of_frame=np.zeros(len(slots), int),
        azimuths=azimuths,
        positions=np.full((spectra.shape[2], 3), np.nan) if positions is None else positions,
        channels=np.array(selection.channels),
        reference=selection.reference,
        rate=rate,
    )
