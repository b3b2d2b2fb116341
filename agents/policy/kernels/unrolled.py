"""The network that `policy/unrolled.py` and `policy/across_slots.py` define. One slot is a frame of one."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nafd_agents.policy.architecture import AP_SIGNS, FIRST_LEAN, MODES, UNROLLED_INPUTS, USER_SIGNS
from nafd_agents.policy.kernels import radio, signs
from nafd_agents.policy.kernels.dense import (
    add_layer,
    add_product,
    add_to_rows,
    clip,
    copy_rows,
    set_product,
    set_turned_product,
    tanh,
    write_logits,
)
from nafd_agents.policy.kernels.packing import Packed, Seen, checked, head_of, pack
from nafd_agents.policy.kernels.radio import Links, Sketch, sketch_in
from nafd_optim.kernels.jit import apart, entry
from nafd_optim.kernels.linalg import dot, fill


class _Weights(NamedTuple):
    """From `step_bias` on, each has the round as its first axis."""

    ap_in: np.ndarray  # with `ap_last` below it
    user_in: np.ndarray
    lean_bias: np.ndarray
    ap_place: np.ndarray
    user_place: np.ndarray
    step_bias: np.ndarray
    ap_signs: np.ndarray
    user_signs: np.ndarray
    ap_slots: np.ndarray
    user_slots: np.ndarray
    user_mix: np.ndarray
    user_mix_bias: np.ndarray
    user_out: np.ndarray
    from_users: np.ndarray  # [round, head, width, width]
    from_aps: np.ndarray
    ap_mix: np.ndarray
    ap_mix_bias: np.ndarray
    ap_out: np.ndarray
    ap_steer: np.ndarray  # [round, output, width]
    user_steer: np.ndarray


class _Room(NamedTuple):
    sketches: np.ndarray  # [slot, field of `Sketch`, node]
    spare: np.ndarray  # [3, node]
    ap: np.ndarray  # [slot, AP, width]
    user: np.ndarray  # [slot, user, width]
    ap_inputs: np.ndarray
    user_inputs: np.ndarray
    ap_signs: np.ndarray
    user_signs: np.ndarray
    between: np.ndarray  # [slot, node, width + 2]: messages between the slots
    signal: np.ndarray
    heard: np.ndarray
    harm: np.ndarray
    messages: np.ndarray  # [4, node, width]
    odds: np.ndarray  # [AP]


def pack_weights(weights: Mapping[str, np.ndarray]) -> Packed:
    joined = {f"{node}_in": np.vstack([weights[f"{node}_in"], weights[f"{node}_last"]]) for node in ("ap", "user")}
    of_one_slot = {"lean_bias": np.zeros(1), "ap_place": np.zeros((0, 0)), "user_place": np.zeros((0, 0))}
    w = _Weights(*pack(of_one_slot | dict(weights) | joined, _Weights._fields))
    by_head = {name: np.stack(np.split(getattr(w, name), 2, axis=2), axis=1) for name in ("from_users", "from_aps")}
    by_output = {name: getattr(w, name).swapaxes(1, 2).copy() for name in ("ap_steer", "user_steer")}
    width = w.ap_in.shape[1]
    w.user_mix[:, width : 2 * width] /= 2  # as the network halves what a user hears of its APs
    return tuple(w._replace(**by_head, **by_output)), head_of(weights)


def logits_of(observation: Mapping[str, np.ndarray], slot_modes: np.ndarray, packed: Packed) -> np.ndarray:
    """`slot_modes` is (batch, slots × M), and so are the first two axes of the logits."""
    seen, (aps, num_dl, num_ul) = checked(observation)
    batch, users, width = len(seen.modes), num_dl + num_ul, packed[0][0].shape[1]
    modes = np.ascontiguousarray(slot_modes, np.float32).reshape(batch, max(slot_modes.shape[1] // aps, 1), aps)
    slots, nodes, receivers, senders = modes.shape[1], aps + users, num_dl + aps, aps + num_ul
    inputs = [UNROLLED_INPUTS[f"{node}_in"] + UNROLLED_INPUTS[f"{node}_last"] for node in ("ap", "user")]
    shapes = (
        *((slots, aps, width), (slots, users, width), (aps, inputs[0]), (users, inputs[1])),
        *((aps, AP_SIGNS), (users, USER_SIGNS), (slots, nodes, width + 2)),
        *((users, aps), (receivers, senders), (senders, receivers), (4, nodes, width), (aps,)),
    )
    room: list[np.ndarray] = [np.empty((slots, len(Sketch._fields), nodes)), np.empty((3, nodes))]
    room += [np.empty(shape, np.float32) for shape in shapes]
    links = np.empty((2, users, aps)), np.empty((receivers, senders)), np.empty((3, users))
    logits = np.empty((*modes.shape, MODES), np.float32)
    _run(tuple(seen), modes, *packed, links, tuple(room), logits)
    return logits.reshape(batch, slots * aps, MODES)


@entry
def _run(
    entries: tuple[np.ndarray, ...],
    modes: np.ndarray,
    weights: tuple[np.ndarray, ...],
    head: tuple[np.ndarray, ...],
    link_arrays: tuple[np.ndarray, ...],
    arrays: tuple[np.ndarray, ...],
    logits: np.ndarray,
) -> None:
    seen, w, room, (by_link, coupling, by_user) = Seen(*entries), _Weights(*weights), _Room(*arrays), link_arrays
    (_, slots, aps), num_ul = modes.shape, seen.ue_load.shape[1]
    links = Links(
        aps, len(coupling) - aps, num_ul, by_link[0], by_link[1], coupling, by_user[0], by_user[1], by_user[2]
    )
    for row in range(len(modes)):
        radio.fill_links(seen, row, links, room.spare)
        for slot in range(slots):
            _begin(seen, row, modes[row, slot], links, w, room, slot)
        for i in range(len(w.step_bias)):
            _step(links, w.step_bias[i], room.sketches, room.spare[0])
            _read_signs(links, w.ap_signs[i], w.user_signs[i], room)
            if slots > 1:
                _inform(room.ap, room.sketches, True, room.between, w.ap_slots[i])
                _inform(room.user, room.sketches, False, room.between, w.user_slots[i])
            for slot in range(slots):
                s, ap, user = sketch_in(room.sketches[slot]), room.ap[slot], room.user[slot]
                signs.fill_edges(links, s, room.signal, room.heard, room.harm)
                _exchange(links.num_dl, w, i, room, ap, user)
                if i < len(w.ap_steer):
                    _steer(links.num_dl, s, ap, user, w.ap_steer[i], w.user_steer[i])
        for slot in range(slots):
            for m in range(aps):
                room.odds[m] = sketch_in(room.sketches[slot]).odds[m]
            write_logits(logits[row, slot], room.ap[slot], room.odds, modes[row, slot], head)


@apart
def _begin(seen: Seen, row: int, modes: np.ndarray, links: Links, w: _Weights, room: _Room, slot: int) -> None:
    ap, user, slots, place = room.ap[slot], room.user[slot], len(room.ap), 0.0
    signs.fill_inputs(seen, row, modes, links, room.ap_inputs, room.user_inputs)
    set_product(ap, room.ap_inputs, w.ap_in)
    set_product(user, room.user_inputs, w.user_in)
    if slots > 1:
        place = 1 - 2 * slot / (slots - 1)
        add_to_rows(ap, place, w.ap_place[0])
        add_to_rows(user[: links.num_dl], place, w.user_place[0])
        add_to_rows(user[links.num_dl :], place, w.user_place[1])
    radio.begin(links, sketch_in(room.sketches[slot]), FIRST_LEAN * math.exp(w.lean_bias[0]) * place)


@apart
def _step(links: Links, sizes: np.ndarray, sketches: np.ndarray, mean_rate: np.ndarray) -> None:
    users = len(links.gain)
    fill(mean_rate, 0.0, users)
    for slot in range(len(sketches)):
        s = sketch_in(sketches[slot])
        radio.receive(links, s)
        for j in range(users):
            mean_rate[j] += math.log1p(s.sinr[j]) / len(sketches)
    for slot in range(len(sketches)):
        s = sketch_in(sketches[slot])
        for j in range(users):
            s.lack[j] = links.needed[j] - math.log(math.expm1(mean_rate[j]))
        radio.improve(links, s, sizes)


@apart
def _read_signs(links: Links, ap_weights: np.ndarray, user_weights: np.ndarray, room: _Room) -> None:
    unserved = room.spare[0]
    fill(unserved, 1.0, len(links.gain))
    for slot in range(len(room.ap)):
        signs.count_misses(links, sketch_in(room.sketches[slot]), unserved)
    for slot in range(len(room.ap)):
        s = sketch_in(room.sketches[slot])
        signs.fill_signs(links, s, room.ap_signs, room.user_signs)
        signs.fill_cover(links, s, unserved, room.ap_signs, room.user_signs)
        add_product(room.ap[slot], room.ap_signs, ap_weights)
        add_product(room.user[slot], room.user_signs, user_weights)


@apart
def _inform(states: np.ndarray, sketches: np.ndarray, of_aps: bool, between: np.ndarray, weights: np.ndarray) -> None:
    """Tell each node how it differs from itself in the other slots."""
    slots, nodes, width = states.shape
    for node in range(nodes):
        for slot in range(slots):
            s = sketch_in(sketches[slot])
            between[slot, node, width] = s.downlink[node] if of_aps else math.log1p(s.sinr[node])
            for j in range(width):
                between[slot, node, j] = states[slot, node, j]
        mean = 0.0
        for j in range(width + 1):
            mean = 0.0
            for slot in range(slots):
                mean += between[slot, node, j] / slots
            for slot in range(slots):
                between[slot, node, j] -= mean
        for slot in range(slots):
            message = between[slot, node]
            message[width], message[width + 1] = 2 * tanh(message[width]), tanh(mean)
    for slot in range(slots):
        add_product(states[slot], between[slot, :nodes], weights)


@apart
def _exchange(num_dl: int, w: _Weights, i: int, room: _Room, ap: np.ndarray, user: np.ndarray) -> None:
    """A round of messages, to the users and then to the APs."""
    (aps, width), users = ap.shape, len(user)
    senders, receivers = room.messages[0, : room.heard.shape[1]], room.messages[1, : len(room.heard)]
    message, inbox, ap_inbox = room.messages[2, :users], room.messages[3, :users], room.messages[3, :aps]
    copy_rows(senders, ap)
    copy_rows(senders[aps:], user[num_dl:])
    copy_rows(receivers, user[:num_dl])
    copy_rows(receivers[num_dl:], ap)
    set_product(inbox, user, w.user_mix[i, :width])
    set_product(message, room.signal, ap)
    add_product(inbox, message, w.user_mix[i, width : 2 * width])
    set_product(message[:num_dl], room.heard[:num_dl], senders)
    set_product(message[num_dl:], room.harm[aps:], receivers)
    add_product(inbox, message, w.user_mix[i, 2 * width :])
    add_layer(user, inbox, w.user_mix_bias[i], w.user_out[i])
    _bound(user)

    set_product(message, user, w.from_users[i, 0])
    set_turned_product(ap_inbox, 2.0, room.signal, message)
    add_product(ap_inbox, ap, w.ap_mix[i])
    set_product(message, user, w.from_users[i, 1])
    set_product(senders[:aps], ap, w.from_aps[i, 0])
    copy_rows(senders[aps:], message[num_dl:])
    copy_rows(receivers, message[:num_dl])
    set_product(receivers[num_dl:], ap, w.from_aps[i, 1])
    add_product(ap_inbox, room.heard[num_dl:], senders)
    add_product(ap_inbox, room.harm[:aps], receivers)
    add_layer(ap, ap_inbox, w.ap_mix_bias[i], w.ap_out[i])
    _bound(ap)


@apart
def _bound(states: np.ndarray) -> None:
    nodes, width = states.shape
    for node in range(nodes):
        scale = np.float32(1 / math.sqrt(1 + dot(states[node], states[node], width) / (4 * width)))
        for j in range(width):
            states[node, j] *= scale


@apart
def _steer(
    num_dl: int, s: Sketch, ap: np.ndarray, user: np.ndarray, ap_weights: np.ndarray, user_weights: np.ndarray
) -> None:
    width = ap.shape[1]
    for m in range(len(ap)):
        s.odds[m] += dot(ap[m], ap_weights[0], width)
    for j in range(len(user)):
        radio.grow(s, j, num_dl, 2 * tanh(dot(user[j], user_weights[0], width) / 2))
        s.pressure[j] = clip(s.pressure[j] + dot(user[j], user_weights[1], width), 0.0, 6.0)
