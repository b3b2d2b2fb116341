"""The policy network as a PyTorch module. It needs nothing from stable-baselines3."""

from collections.abc import Mapping

import numpy as np
import torch

from nafd_agents.policy.layers import Architecture, forward


class PolicyNetwork(torch.nn.Module):
    """Maps a batch of observations to logits (batch, M, 3) over UL, DL and sleep, and values (batch, 1)."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        shapes = architecture.weight_shapes()
        self.weights = torch.nn.ParameterDict({name: _initial(name, shape) for name, shape in shapes.items()})

    def forward(self, observation: Mapping[str, torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
        return forward(torch, torch.relu, self.architecture, dict(self.weights.items()), observation)

    def export_weights(self) -> dict[str, np.ndarray]:
        return {name: weight.detach().cpu().numpy().copy() for name, weight in self.weights.items()}

    def import_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights.load_state_dict({name: torch.tensor(weights[name]) for name in self.weights})


def _initial(name: str, shape: tuple[int, ...]) -> torch.Tensor:
    """Near-zero outputs, so that the first policy is a soft form of `strongest`."""
    if name == "direct":
        return torch.tensor([[-0.5, 0.5, 0.0], [0.0, 0.0, 0.0]])
    if name.endswith("_bias"):
        return torch.zeros(shape)
    gain = 0.05 if name in ("logits", "value") else 0.3 if "_out" in name else 0.5 if "from_" in name else 1.0
    return torch.randn(shape) * gain / shape[0] ** 0.5
