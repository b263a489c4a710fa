"""How far the post-filter's output is from the speech, in a form that PyTorch can differentiate."""

import numpy as np
import torch

from scfa.filters.postfilter import band_centres

COMPRESSION = 0.5  # the exponent on magnitudes, so that weak speech counts too
SEGMENT = 24  # sub-frames over which envelopes are correlated: 384 ms, as in ESTOI
LEAST = 1e-5  # a power, −50 dB against the target's mean, below which errors do not count

_ROWS, _COLUMNS = np.triu_indices(5)
_THIRD_OCTAVES = torch.tensor(np.rint(3 * np.log2((band_centres() + 1) / 150)) == np.arange(15)[:, None]).float()


def speech_loss(odds: torch.Tensor, products: torch.Tensor) -> torch.Tensor:
    """Add the error of the waveform, that of the compressed spectrum, and that of the envelopes.

    Args:
        odds: The network's (batch, bands, sub-frames, 5) output.
        products: Those of `postfilter.describe_clip`, (batch, bands, sub-frames, 15).
    """
    odds, products = odds.movedim(3, 0).contiguous(), products.movedim(3, 0).contiguous()
    weights = (odds[0].sigmoid() * odds[1:].softmax(0)).unbind()
    pairs = list(zip(_ROWS, _COLUMNS, products, strict=True))
    output = sum((1 + (i != j)) * product * weights[i] * weights[j] for i, j, product in pairs if j < 4).clip(0) + LEAST
    shared = sum(product * weights[i] for i, j, product in pairs if i < j == 4) + LEAST
    target = products[-1] + LEAST
    waveform = ((output + target - 2 * shared).mean((1, 2)) + 1e-3).log10()
    made, wanted = output ** (COMPRESSION / 2), target ** (COMPRESSION / 2)
    phases = 2 * made * wanted * (1 - shared * (output * target).rsqrt())
    # Speech that is lost counts for more than noise that is left.
    errors = (made - wanted).square() + (wanted - made).relu().square() + 0.3 * phases
    spectrum = (errors.mean((1, 2)) + 1e-3).log10()
    return (0.5 * waveform + 0.5 * spectrum).mean() - 3 * _envelope_correlation(output, target)


def _envelope_correlation(output: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    """Return the mean of ESTOI's measure (Jensen and Taal 2016) over the segments that hold speech."""

    def normalised(powers: torch.Tensor) -> torch.Tensor:
        segments = (_THIRD_OCTAVES @ powers).sqrt().unfold(2, SEGMENT, SEGMENT // 3)
        for axis in 3, 1:
            segments = segments - segments.mean(axis, keepdim=True)
            segments = segments * (segments.square().sum(axis, keepdim=True) + LEAST).rsqrt()
        return segments

    holds_speech = target.mean(1).unfold(1, SEGMENT, SEGMENT // 3).mean(2) > 0.02
    correlations = (normalised(output) * normalised(target)).sum(1).mean(2)
    return (correlations * holds_speech).sum() / holds_speech.sum().clip(1)
