"""The optimiser that trains policy networks."""

from collections.abc import Callable
from typing import Any

import torch

_LEAST_HIDDEN_SIZE = 8


class MuonWithAdam(torch.optim.Optimizer):
    """Muon for hidden matrices, which keeps deep policies stable at high learning rates; Adam for the rest."""

    def __init__(self, network: torch.nn.Module, learning_rate: float) -> None:
        hidden: list[torch.Tensor] = []
        others: list[torch.Tensor] = []
        for weight in network.parameters():
            (hidden if weight.ndim == 2 and min(weight.shape) > _LEAST_HIDDEN_SIZE else others).append(weight)
        super().__init__([group for part in _parts(hidden, others, learning_rate) for group in part.param_groups], {})

    def step(self, closure: Callable[[], float] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        # A copy of an optimiser keeps its groups and state alone.
        if not hasattr(self, "_steppers"):
            hidden, others = self.param_groups
            self._steppers = _parts(hidden["params"], others["params"], 0.0)
        for part, group in zip(self._steppers, self.param_groups, strict=True):
            # Loading a state dict replaces both of these, so they are handed down at every step.
            part.param_groups, part.state = [group], self.state
            part.step()
        return loss


def _parts(hidden: list[torch.Tensor], others: list[torch.Tensor], rate: float) -> list[torch.optim.Optimizer]:
    return [
        torch.optim.Muon([{"params": hidden}], rate, weight_decay=0.0, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, rate, eps=1e-5, fused=True),
    ]
