"""The policy network as a PyTorch module. It needs nothing from stable-baselines3."""

from collections.abc import Mapping

import numpy as np
import torch

from nafd_agents.policy.architecture import Architecture
from nafd_agents.policy.layers import forward

_GAINS = {"logits": 0.05, "value": 0.05, "_last": 0.0, "_steer": 0.02, "_out": 0.3, "_signs": 0.5, "from_": 0.5}
_GAINS |= {"_place": 0.2, "_slots": 0.1}


class PolicyNetwork(torch.nn.Module):
    """Maps a batch of observations to logits (batch, M, 3) over UL, DL and sleep, and values (batch, 1)."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        shapes = architecture.weight_shapes()
        self.weights = torch.nn.ParameterDict({name: _initial(name, shape) for name, shape in shapes.items()})

    def forward(self, observation: Mapping[str, torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
        return forward(self.architecture, dict(self.weights.items()), observation)

    def export_weights(self) -> dict[str, np.ndarray]:
        return {name: weight.detach().cpu().numpy().copy() for name, weight in self.weights.items()}

    def import_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights.load_state_dict({name: torch.tensor(weights[name]) for name in self.weights})

    def start_from(self, weights: Mapping[str, np.ndarray]) -> None:
        """Those that `weights` lacks stay new, as when a policy for one slot is the start of one for frames."""
        self.import_weights(self.export_weights() | dict(weights))


def _initial(name: str, shape: tuple[int, ...]) -> torch.Tensor:
    """Near-zero outputs, so that the first policy is a soft form of `strongest`."""
    if name == "direct":
        return torch.tensor([[-0.5, 0.5, 0.0], [0.0, 0.0, 0.0]])
    if name.endswith("_bias"):
        return torch.zeros(shape)
    gain = next((gain for part, gain in _GAINS.items() if part in name), 1.0)
    return torch.randn(shape) * gain / shape[0] ** 0.5
