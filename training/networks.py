"""The networks of `scfa.scene.network` in PyTorch, and the loop that fits them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import nn

import scfa.scene
from scfa.scene import network

WEIGHTS = Path(scfa.scene.__file__).with_name("weights")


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

    def save(self, name: str, in_numpy: Callable[[network.Weights, np.ndarray], np.ndarray], some: np.ndarray) -> None:
        """Write the weights into the package, and check on some features that NumPy gets the same from them."""
        np.savez_compressed(WEIGHTS / name, **{key: value.half().numpy() for key, value in self.state_dict().items()})
        network.load_weights.cache_clear()
        expected = self.eval()(torch.tensor(some)).detach().numpy()
        np.testing.assert_allclose(in_numpy(network.load_weights(name), some), expected, atol=0.2, rtol=0.02)


class Perceptron(Network):
    """As `network.perceptron`."""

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
    """As `network.temporal_network`."""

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
            step = 2**depth
            padded = nn.functional.pad(values, (0, 0, step, step))
            values = values + mixing(
                layer(torch.cat([padded[:, : -2 * step], values, padded[:, 2 * step :]], 2)).relu()
            )
        return self.output(values)


def fit(model: Network, batch: Callable[[], tuple[np.ndarray, ...]], steps: int, *, rate: float, decay: float) -> None:
    """Minimise the cross-entropy over batches of features, targets and the targets' weights."""
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    model.train()
    losses = []
    for step in range(1, steps + 1):
        features, targets, weights = map(torch.from_numpy, batch())
        loss = nn.functional.binary_cross_entropy_with_logits(model(features), targets.float(), weights.float())
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if step % (steps // 5) == 0:
            print(f"Step {step} of {steps}: loss {np.mean(losses[-(steps // 5) :]):.4f}", flush=True)
    model.eval()
