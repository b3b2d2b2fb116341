"""The policy networks in PyTorch, as functions of named weights. This is the definition that is trained.

`deciding.py` runs the same networks compiled, and a test holds the two equal.
"""

from collections.abc import Mapping

import torch

from nafd_agents.policy import across_slots, queue_features, unrolled
from nafd_agents.policy.architecture import FEATURES, MODES, Architecture
from nafd_agents.policy.features import Array, Graph

Weights = Mapping[str, Array]


def forward(architecture: Architecture, weights: Weights, observation: Mapping[str, Array]) -> tuple[Array, Array]:
    """Logits (batch, M, 3) over UL, DL and sleep, and values (batch, 1). A frame has M rows for each slot."""
    if architecture.kind == "mlp":
        logits, summary = _mlp(architecture.rounds, weights, observation)
    elif architecture.kind == "unrolled":
        ap, evidence = unrolled.run(architecture.rounds, weights, observation)
        logits, summary = _logits(weights, ap, evidence), ap.mean(dim=1)
    elif architecture.kind == "frames":
        slots, batch = across_slots.slot_count(observation), len(observation["modes"])
        rows = across_slots.by_slot(observation)
        ap, evidence = unrolled.run(architecture.rounds, weights, rows, slots)
        logits = _logits(weights, ap, evidence).reshape(batch, -1, MODES)
        summary = ap.reshape(batch, -1, architecture.width).mean(dim=1)
    else:
        graph = FEATURES[architecture.kind].build_graph(torch, observation)
        logits, summary, users = _graph_network(architecture.rounds, weights, graph)
        if architecture.kind == "queues":
            logits, summary = queue_features.bar_idle_choices(torch, logits, observation), summary + users.mean(dim=1)
    return logits, summary @ weights["value"] + weights["value_bias"]


def _graph_network(rounds: int, w: Weights, graph: Graph) -> tuple[Array, Array, Array]:
    """Rounds of messages, to the users and then to the APs. Relabelling nodes relabels the output.

    Returns the logits, the APs' mean state and each user's state.
    """
    ap = graph.ap @ w["ap_in"]
    user = graph.user @ w["user_in"] + w["user_in_bias"]
    batch, users, width = user.shape
    user_ap = graph.ap_user.swapaxes(1, 2)
    for i in range(rounds):
        inbox = torch.concatenate([user, (user_ap @ ap).reshape(batch, users, -1), graph.user_user @ user], dim=2)
        user = user + torch.relu(inbox @ w[f"user_mix{i}"] + w[f"user_mix{i}_bias"]) @ w[f"user_out{i}"]
        inbox = graph.ap_user @ (user @ w[f"from_users{i}"]).reshape(batch, -1, width)
        inbox += graph.ap_ap @ (ap @ w[f"from_aps{i}"]).reshape(batch, -1, width)
        inbox += ap @ w[f"ap_mix{i}"]
        ap = ap + torch.relu(inbox + w[f"ap_mix{i}_bias"]) @ w[f"ap_out{i}"]
    return _logits(w, ap, torch.stack([10 * graph.contrast, graph.modes], dim=2)), ap.mean(dim=1), user


def _logits(w: Weights, ap: Array, evidence: Array) -> Array:
    return ap @ w["logits"] + w["logits_bias"] + evidence @ w["direct"]


def _mlp(layers: int, w: Weights, observation: Mapping[str, Array]) -> tuple[Array, Array]:
    hidden = torch.concatenate([observation[key] for key in sorted(observation)], dim=1)
    for i in range(layers):
        hidden = torch.relu(hidden @ w[f"hidden{i}"] + w[f"hidden{i}_bias"])
    return (hidden @ w["logits"] + w["logits_bias"]).reshape(len(hidden), -1, MODES), hidden
