"""Everything that resuming needs, in one file so that it is replaced in one step."""

from typing import Any

import torch
from stable_baselines3 import PPO

from nafd_agents.policy.storage import load_tensors, save_tensors
from nafd_train.bookkeeping.run import CHECKPOINT_FILE, Run


def save_checkpoint(run: Run, model: PPO) -> None:
    policy: Any = model.policy
    tensors = policy.network.export_weights()
    for name, weight in policy.network.weights.items():
        tensors |= {f"optimiser/{name}/{key}": value.numpy() for key, value in policy.optimizer.state[weight].items()}
    notes = {"timesteps": model.num_timesteps, "seconds": run.seconds, "history": run.history}
    save_tensors(run.folder / CHECKPOINT_FILE, tensors, notes)


def read_checkpoint(run: Run) -> tuple[dict[str, Any], int]:
    """Restore the run's history. Return the tensors and the step; ({}, 0) before the first checkpoint."""
    path = run.folder / CHECKPOINT_FILE
    if not path.exists():
        return {}, 0
    tensors, notes = load_tensors(path)
    run.history, run.earlier_seconds = notes["history"], notes["seconds"]
    return tensors, notes["timesteps"]


def restore(model: PPO, tensors: dict[str, Any]) -> None:
    policy: Any = model.policy
    policy.network.import_weights(tensors)
    for label, array in tensors.items():
        if label.startswith("optimiser/"):
            _, name, key = label.split("/")
            policy.optimizer.state[policy.network.weights[name]][key] = torch.tensor(array)
