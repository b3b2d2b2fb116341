"""Which networks of a file a comparison may use."""

from typing import Any

from nafd_agents.policy.storage import seen_marks
from nafd_env.commands.cli import console
from nafd_env.files.load import Loaded, recognised
from nafd_optim import Network


def held_out(
    path: str, options: dict[str, Any], loaded: Loaded, stream: str, runs: list[dict[str, Any]]
) -> dict[int, Network]:
    """By place in the file. `runs` holds the configurations of the listed policies."""
    if stream == "validation":
        chosen = _validation(path, options, loaded, runs)
    else:
        seen = recognised(path, options, loaded, {mark for run in runs for mark in seen_marks(run)})
        chosen = set(range(len(loaded.networks))) - seen
        if not chosen:
            raise ValueError(f"a listed policy was trained on every network of {path}")
        if seen:
            console(stderr=True).print(f"Leaving out {len(seen)} networks seen in training.")
    if loaded.from_positions and any(run["seen_networks"] and "marks" not in run for run in runs):
        console(stderr=True).print(
            "warning: a policy from release 0.1.0 knows its training layouts only in the order that they had then"
        )
    return {index: loaded.networks[index] for index in sorted(chosen)}


def _validation(path: str, options: dict[str, Any], loaded: Loaded, runs: list[dict[str, Any]]) -> set[int]:
    def marked(part: str) -> set[int]:
        return recognised(path, options, loaded, {mark for run in runs for mark in run.get("marks", {}).get(part, ())})

    if chosen := marked("validation") - marked("train"):
        return chosen
    raise ValueError(
        f"every network of {path} is a test network, so --stream validation has none; list a run that trained on "
        "this file to use its validation networks, or keep the networks for tuning in a file of their own"
    )
