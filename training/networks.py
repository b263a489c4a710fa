"""The networks of `scfa.compute.networks` in PyTorch, and the loop that fits them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import nn

import scfa
from scfa.compute import networks

WEIGHTS = Path(scfa.__file__).with_name("weights")


class Network(nn.Module):
    """What both networks share: the range of each feature, taken from (n, features) examples, and their file."""

    def __init__(self, examples: np.ndarray) -> None:
        super().__init__()
        low, high = np.quantile(examples.astype(np.float32), [0.001, 0.999], axis=0)
        # Half precision is what the file holds.
        self.register_buffer("low", torch.tensor(low).half().float())
        self.register_buffer("high", torch.tensor(np.maximum(high, low + 0.02)).half().float())

    def standardised(self, features: torch.Tensor) -> torch.Tensor:
        """Scale each feature's range to ±1."""
        return (2 * (features.float() - self.low) / (self.high - self.low) - 1).clip(-1, 1)

    def save(self, name: str, in_numpy: Callable[[networks.Weights, np.ndarray], np.ndarray], some: np.ndarray) -> None:
        """Write the weights into the package, and check on some features that NumPy gets the same from them."""
        np.savez_compressed(WEIGHTS / name, **{key: value.half().numpy() for key, value in self.state_dict().items()})
        networks.load_weights.cache_clear()
        expected = self.eval()(torch.tensor(some)).detach().numpy()
        np.testing.assert_allclose(in_numpy(networks.load_weights(name), some), expected, atol=0.2, rtol=0.02)


class Perceptron(Network):
    """As `networks.perceptron`."""

    def __init__(self, examples: np.ndarray, widths: list[int], outputs: int, noise: float) -> None:
        super().__init__(examples)
        sizes, self._noise = [examples.shape[1], *widths], noise
        self.hidden = nn.ModuleList(map(nn.Linear, sizes, sizes[1:]))
        self.output = nn.Linear(sizes[-1], outputs)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Return the log odds. While it is fitted, noise on the features keeps it smooth."""
        values = self.standardised(features)
        values = values + self.training * self._noise * torch.randn_like(values)
        for layer in self.hidden:
            values = layer(values).relu()
        return self.output(values)


class TemporalNetwork(Network):
    """As `networks.temporal_network`."""

    def __init__(self, examples: np.ndarray, width: int, depth: int, outputs: int) -> None:
        super().__init__(examples)
        self.input = nn.Linear(examples.shape[1], width)
        self.hidden = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(depth))
        self.mixing = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))
        self.output = nn.Linear(width, outputs)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Return the log odds. While it is fitted, each signal's features get an offset, as other devices give them."""
        values = self.standardised(features)
        if self.training:
            values = values + 0.1 * torch.randn_like(values[:, :1])
        values = self.input(values).relu()
        for depth, (layer, mixing) in enumerate(zip(self.hidden, self.mixing, strict=True)):
            values = values + mixing(_convolved(layer, values, 2**depth))
        return self.output(values)


def _convolved(layer: nn.Module, values: torch.Tensor, step: int) -> torch.Tensor:
    """Apply a layer to three sub-frames of (signals, sub-frames, width), as one convolution."""
    kernel = layer.weight.unflatten(1, (3, -1)).transpose(1, 2)[:, :, None]
    channels_last = values.transpose(1, 2)[:, :, None]
    result = nn.functional.conv2d(channels_last, kernel, layer.bias, padding=(0, step), dilation=(1, step))
    return result[:, :, 0].transpose(1, 2).relu()


class SpectralNetwork(Network):
    """As `networks.spectral_network`, with a first axis for the batch."""

    def __init__(self, examples: np.ndarray, bands: int, groups: int, width: int, depth: int, outputs: int) -> None:
        super().__init__(examples)
        self.input = nn.Linear(bands // groups * examples.shape[1], width)
        self.groups = nn.Parameter(0.1 * torch.randn(groups, width))
        self.hidden = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(depth))
        # Of the sets of channels, two start with their own group, two with a neighbour, and two with a wide mean.
        apart = torch.arange(groups)[:, None] - torch.arange(groups)
        starts = torch.stack([apart == 0, apart == 0, apart == 1, apart == -1, apart.abs() <= 4, apart < groups])
        self.exchange = nn.Parameter((starts / starts.sum(2, keepdim=True).clip(1)).repeat(depth, 1, 1, 1))
        self.mixing = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))
        self.output = nn.Linear(width, bands // groups * outputs)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Map (..., bands, sub-frames, features) to (..., bands, sub-frames, outputs) log odds."""
        *batch, bands, subframes, count = features.shape
        groups, sets = len(self.groups), self.exchange.shape[1]
        values = self.standardised(features).reshape(-1, groups, bands // groups, subframes, count).transpose(2, 3)
        values = (self.input(values.flatten(3)) + self.groups[:, None]).relu().flatten(0, 1)
        for depth, (layer, mixing) in enumerate(zip(self.hidden, self.mixing, strict=True)):
            hidden = _convolved(layer, values, 2**depth).unflatten(0, (-1, groups)).unflatten(3, (sets, -1))
            hidden = torch.einsum("sgh,bhtsc->bgtsc", self.exchange[depth], hidden)
            values = values + mixing(hidden.reshape(values.shape))
        return (
            self.output(values)
            .unflatten(2, (bands // groups, -1))
            .transpose(1, 2)
            .reshape(*batch, bands, subframes, -1)
        )


def cross_entropy(odds: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """Return the mean cross-entropy, under the targets' weights."""
    return nn.functional.binary_cross_entropy_with_logits(odds, targets.float(), weights.float())


def fit(
    model: Network,
    batch: Callable[[], tuple[np.ndarray, ...]],
    steps: int,
    *,
    rate: float,
    decay: float,
    objective: Callable[..., torch.Tensor] = cross_entropy,
) -> None:
    """Minimise an objective over batches. Each holds the features, and then the objective's further arguments."""
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    model.train()
    losses = []
    for step in range(1, steps + 1):
        features, *truth = map(torch.from_numpy, batch())
        loss = objective(model(features), *truth)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % (steps // 5) == 0:
            print(f"Step {step} of {steps}: loss {np.mean(losses[-(steps // 5) :]):.4f}", flush=True)
    model.eval()
