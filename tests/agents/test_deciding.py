"""The compiled networks, which decide, against the PyTorch ones, which are trained."""

import gymnasium
import numpy as np
import pytest
import torch

from nafd_agents import make_policy
from nafd_agents.policy.architecture import Architecture
from nafd_agents.policy.deciding import Decider
from nafd_agents.policy.torch_network import PolicyNetwork

UNEVEN = {"num_aps": 11, "num_dl": 5, "num_ul": 3}
WIDER = {"processing": "zf", "antennas": 4, "pilot_length": 5, "weights": range(1, 9), "user_min_se": [0, 0.4] * 4}
ONE_WAY = [{"num_aps": 3, "num_dl": 0, "num_ul": 2}, {"num_aps": 3, "num_dl": 2, "num_ul": 0}, {"num_aps": 1}]
CASES = [
    *((kind, "Assign", model) for kind in ("graph", "unrolled") for model in (UNEVEN, *ONE_WAY)),
    *(
        (kind, "Assign", UNEVEN | model)
        for kind in ("wide", "unrolled")
        for model in (WIDER, {"clusters": "strongest"})
    ),
    ("unrolled", "Assign", {"scenario": "munich", **UNEVEN}),
    ("frames", "Frame", UNEVEN | {"slots": 3}),
    ("frames", "Frame", UNEVEN | WIDER),
    ("queues", "Traffic", {}),
    ("mlp", "Assign", UNEVEN),
]


@pytest.mark.parametrize(("width", "rounds"), [(19, 3), (4, 1)])
@pytest.mark.parametrize(("kind", "env", "model"), CASES)
def test_they_give_the_same_logits(kind, env, model, width, rounds):
    envs = gymnasium.make_vec(f"NAFD-{env}-v0", 3, horizon=5, **model)
    envs.action_space.seed(0)
    observations = [envs.reset(seed=0)[0], *(envs.step(envs.action_space.sample())[0] for _ in range(2))]
    architecture = Architecture(kind, width, rounds, (11, 5, 3) if kind == "mlp" else None)
    rng, network = np.random.default_rng(0), PolicyNetwork(architecture)
    # Some weights start at 0, which would hide a mistake in what they multiply.
    weights = {
        name: (rng.normal(size=shape) * (0.7 / shape[0] ** 0.5 if len(shape) > 1 else 0.2)).astype(np.float32)
        for name, shape in architecture.weight_shapes().items()
    }
    network.import_weights(weights)
    for seen in observations:
        trained = network({key: torch.tensor(value) for key, value in seen.items()})[0].detach()
        np.testing.assert_allclose(Decider(architecture, weights)(seen), trained, atol=5e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["ppo", "ppo@version=1"])
@pytest.mark.parametrize("key", ["gain_dl", "gain_ap", "gain_du", "system", "ap_load", "se"])
def test_an_entry_of_the_wrong_size_is_refused(name, key):
    seen = gymnasium.make("NAFD-Assign-v0", scenario="small").reset(seed=0)[0]
    with pytest.raises(ValueError, match=r"not an observation .* has shape"):
        make_policy(name).predict(seen | {key: seen[key][:-1]})
