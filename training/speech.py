"""Fit the speech detector on the spatial classes of simulated recordings."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.networks import load_weights, temporal_network
from scfa.compute.numerics import TINY
from scfa.scene.speech.features import describe_classes
from scfa.spectra.smoothing import moving_mean
from training.corpus import Corpus

CROP = 192  # sub-frames in each example of a batch: 6 s
NEARBY = 24  # sub-frames either way, 0.8 s, over which a talker's main class is judged


@dataclass(frozen=True)
class Labelled:
    """The (signals, sub-frames, features) of one piece, and their (signals, sub-frames, outputs) targets."""

    features: np.ndarray
    targets: np.ndarray


def label_classes(corpus: Corpus, number: int) -> list[Labelled]:
    """Mark where each class is the main one of a talker who speaks, and where most of what it holds is speech."""
    example, labelled = corpus.load("examples", number), []
    for piece in example.pieces:
        spectrogram, posteriors = piece.opened()
        speaks = example.speaks[:, spectrogram.subframes]
        is_main = np.zeros(posteriors.shape[1:], bool)
        for talker, own in enumerate(speaks):
            held = np.einsum("fkt,ft->tk", posteriors, spectrogram.onsets * (piece.dominant == talker))
            # The diffuse class holds much of every talker, and stands only for one who has no other.
            held[:, 0] /= 3
            is_main[moving_mean(held * own[:, None], NEARBY).argmax(1), np.arange(len(own))] |= own
        weights = np.sqrt(spectrogram.relative_level) * spectrogram.weights
        speech, whole = (
            moving_mean(np.einsum("fkt,ft->tk", posteriors, weights * mask), NEARBY // 3).T
            for mask in (piece.dominant >= 0, 1)
        )
        is_speech = is_main | ((speech > 0.5 * whole + TINY) & speaks.any(0))
        features = describe_classes(spectrogram, posteriors).features
        labelled.append(Labelled(features.astype(np.float16), np.stack([is_main, is_speech], axis=2)))
    return labelled


def fit_temporal(corpus: Corpus, name: str, steps: int, width: int) -> None:
    """Fit the network of a name to the stage of that name."""
    from training.networks import TemporalNetwork, fit

    random = np.random.default_rng(0)
    pieces = [piece for pieces in corpus.all_of(name, left_out=False) for piece in pieces]
    signals = [signal for piece in pieces for signal in zip(piece.features, piece.targets, strict=True)]
    # Short recordings are drawn more often than their length alone would have it, and so are signals with speech.
    probabilities = np.array([len(targets) ** 0.5 * (1 + targets[:, 0].any()) for _, targets in signals])
    examples = np.vstack([features[::50] for features, _ in signals])
    model = TemporalNetwork(examples, width, 6, pieces[0].targets.shape[2])

    def batch() -> tuple[np.ndarray, ...]:
        chosen = [signals[k] for k in random.choice(len(signals), 32, p=probabilities / probabilities.sum())]
        length = CROP if random.random() < 0.85 else random.integers(12, CROP // 2)
        features, targets = (np.zeros((len(chosen), length, part.shape[1]), np.float32) for part in chosen[0])
        for row, (own_features, own_targets) in enumerate(chosen):
            # A signal that is too short for the crop starts again.
            span = (random.integers(max(len(own_targets) - length, 0) + 1) + np.arange(length)) % len(own_targets)
            features[row], targets[row] = own_features[span], own_targets[span]
        return features, targets, np.array([1, 0.5])[: targets.shape[2]]

    fit(model, batch, steps, rate=4e-3, decay=0.1)
    model.save(name, temporal_network, pieces[0].features)


def report(corpus: Corpus, name: str) -> None:
    """Print the share of the speech that a network misses, and what it adds, on fitted and left-out recordings."""
    for left_out in False, True:
        counts, false_alone = np.zeros(3), np.zeros(2)
        for number in corpus.numbers(left_out=left_out)[:100]:
            pieces = corpus.load(name, number)
            for piece in pieces:
                said, truth = temporal_network(load_weights(name), piece.features)[..., 0] > 0, piece.targets[..., 0]
                counts += (truth & ~said).sum(), (said & ~truth).sum(), truth.sum()
                nobody = ~truth.any(0)
                false_alone += (said.any(0) & nobody).sum(), nobody.sum()
        missed, false = 100 * counts[:2] / counts[2]
        print(
            f"{name}, {'left out' if left_out else 'fitted'}: {missed:.1f} % missed, {false:.1f} % false; "
            f"speech is found in {100 * false_alone[0] / false_alone[1]:.1f} % of the time in which nobody speaks"
        )
