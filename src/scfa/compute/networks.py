"""The small networks that the package ships, evaluated with NumPy. `training/` fits their weights."""

from functools import cache
from importlib.resources import files

import numpy as np

Weights = dict[str, np.ndarray]


@cache
def load_weights(name: str) -> Weights:
    """Return the arrays of one of the package's networks, in single precision."""
    with (files("scfa") / "weights" / f"{name}.npz").open("rb") as file, np.load(file) as arrays:
        return {key: array.astype(np.float32) for key, array in arrays.items()}


def _standardised(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Hold each feature within the range that the fit saw, so that no network extrapolates, and scale that to ±1."""
    low, high = weights["low"], weights["high"]
    return (2 * (features.astype(np.float32) - low) / (high - low) - 1).clip(-1, 1)


def _dense(weights: Weights, name: str, inputs: np.ndarray) -> np.ndarray:
    return inputs @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]


def _layers(weights: Weights) -> list[str]:
    return sorted({key.rpartition(".")[0] for key in weights if key.startswith("hidden")})


def perceptron(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Map (n, features) to (n, outputs) log odds through dense layers with rectifiers."""
    values = _standardised(weights, features)
    for layer in _layers(weights):
        values = np.maximum(_dense(weights, layer, values), 0)
    return _dense(weights, "output", values)


def _convolved(weights: Weights, layer: str, values: np.ndarray, step: int) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (step, step), (0, 0)))
    taps = np.concatenate([padded[:, : -2 * step], values, padded[:, 2 * step :]], axis=2)
    return np.maximum(_dense(weights, layer, taps), 0)


def temporal_network(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Map (signals, sub-frames, features) to (signals, sub-frames, outputs) log odds.

    Each residual layer is a convolution over three sub-frames, twice as far apart as in the layer before (Bai, Kolter
    and Koltun 2018, "An empirical evaluation of generic convolutional and recurrent networks for sequence modeling").
    """
    values = np.maximum(_dense(weights, "input", _standardised(weights, features)), 0)
    for depth, layer in enumerate(_layers(weights)):
        values += _dense(weights, layer.replace("hidden", "mixing"), _convolved(weights, layer, values, 2**depth))
    return _dense(weights, "output", values)


def spectral_network(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Map (bands, sub-frames, features) to (bands, sub-frames, outputs) log odds.

    This is `temporal_network` on groups of neighbouring bands. In each layer the groups also exchange their values,
    through one (groups, groups) matrix for each set of channels (Tolstikhin et al. 2021, "MLP-Mixer").
    """
    (bands, subframes, _), groups = features.shape, len(weights["groups"])
    values = _standardised(weights, features).reshape(groups, -1, subframes, features.shape[2]).swapaxes(1, 2)
    values = np.maximum(_dense(weights, "input", values.reshape(groups, subframes, -1)) + weights["groups"][:, None], 0)
    for depth, (layer, exchange) in enumerate(zip(_layers(weights), weights["exchange"], strict=True)):
        hidden = _convolved(weights, layer, values, 2**depth).reshape(groups, subframes, len(exchange), -1)
        hidden = exchange @ hidden.transpose(2, 0, 1, 3).reshape(len(exchange), groups, -1)
        hidden = hidden.reshape(len(exchange), groups, subframes, -1).transpose(1, 2, 0, 3).reshape(values.shape)
        values += _dense(weights, layer.replace("hidden", "mixing"), hidden)
    odds = _dense(weights, "output", values).reshape(groups, subframes, bands // groups, -1)
    return odds.swapaxes(1, 2).reshape(bands, subframes, -1)


def probability(odds: np.ndarray) -> np.ndarray:
    """Turn log odds into probabilities. This form of the logistic function cannot overflow."""
    return (1 + np.tanh(odds / 2)) / 2
