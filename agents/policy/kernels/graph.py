"""The graph network's rounds of messages, as `layers._graph_network` defines them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nafd_agents.policy.architecture import MODES
from nafd_agents.policy.features import AP_HEADS, USER_HEADS, Graph
from nafd_agents.policy.kernels.dense import (
    add_layer,
    add_product,
    add_to_rows,
    set_product,
    set_turned_product,
    write_logits,
)
from nafd_agents.policy.kernels.packing import Packed, head_of, pack
from nafd_optim.kernels.jit import entry


class _Weights(NamedTuple):
    """From `user_mix` on, each has the round as its first axis."""

    ap_in: np.ndarray
    user_in: np.ndarray
    user_in_bias: np.ndarray
    user_mix: np.ndarray
    user_mix_bias: np.ndarray
    user_out: np.ndarray
    from_users: np.ndarray
    from_aps: np.ndarray
    ap_mix: np.ndarray
    ap_mix_bias: np.ndarray
    ap_out: np.ndarray


def pack_weights(weights: Mapping[str, np.ndarray]) -> Packed:
    return pack(weights, _Weights._fields), head_of(weights)


def logits_of(graph: Graph, packed: Packed) -> np.ndarray:
    (batch, aps), users, width = graph.modes.shape, graph.user.shape[1], packed[0][0].shape[1]
    logits = np.empty((batch, aps, MODES), np.float32)
    ap, user = np.empty((2, aps, width), np.float32), np.empty((3, users, width), np.float32)
    by_ap, by_user = np.empty((aps, AP_HEADS * width), np.float32), np.empty((users, USER_HEADS * width), np.float32)
    room = ap, user, by_ap, by_ap.reshape(-1, width), by_user, by_user.reshape(-1, width)
    inputs = tuple([np.ascontiguousarray(part, np.float32) for part in graph._replace(contrast=10 * graph.contrast)])
    _run(inputs, *packed, room, logits)
    return logits


@entry
def _run(
    inputs: tuple[np.ndarray, ...],
    weights: tuple[np.ndarray, ...],
    head: tuple[np.ndarray, ...],
    room: tuple[np.ndarray, ...],
    logits: np.ndarray,
) -> None:
    """Messages have a row per node in `by_ap`, and a row per node and head in `by_ap_head`, the same memory."""
    graph, w = Graph(*inputs), _Weights(*weights)
    of_aps, of_users, by_ap, by_ap_head, by_user, by_user_head = room
    ap, ap_inbox, user, user_inbox, rivals = of_aps[0], of_aps[1], of_users[0], of_users[1], of_users[2]
    width = ap.shape[1]
    for row in range(len(logits)):
        set_product(ap, graph.ap[row], w.ap_in)
        set_product(user, graph.user[row], w.user_in)
        add_to_rows(user, 1.0, w.user_in_bias)
        for i in range(len(w.user_mix)):
            set_turned_product(by_user_head, 1.0, graph.ap_user[row], ap)
            set_product(rivals, graph.user_user[row], user)
            set_product(user_inbox, user, w.user_mix[i, :width])
            add_product(user_inbox, by_user, w.user_mix[i, width : (1 + USER_HEADS) * width])
            add_product(user_inbox, rivals, w.user_mix[i, (1 + USER_HEADS) * width :])
            add_layer(user, user_inbox, w.user_mix_bias[i], w.user_out[i])

            set_product(by_user, user, w.from_users[i])
            set_product(by_ap, ap, w.from_aps[i])
            set_product(ap_inbox, graph.ap_user[row], by_user_head)
            add_product(ap_inbox, graph.ap_ap[row], by_ap_head)
            add_product(ap_inbox, ap, w.ap_mix[i])
            add_layer(ap, ap_inbox, w.ap_mix_bias[i], w.ap_out[i])
        write_logits(logits[row], ap, graph.contrast[row], graph.modes[row], head)
