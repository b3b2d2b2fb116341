"""Labelling training networks by search, and fitting the policy network to the labels."""

from typing import NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from nafd_agents import make_agent
from nafd_agents.policy.optimiser import MuonWithAdam
from nafd_agents.policy.torch_network import PolicyNetwork
from nafd_env.commands.cli import progress_bar
from nafd_env.networks.streams import generator
from nafd_env.tasks.base import ALL
from nafd_train.bookkeeping.options import ImitateOptions
from nafd_train.bookkeeping.run import Run


class Batch(NamedTuple):
    """Networks of one size."""

    observation: dict[str, torch.Tensor]
    modes: torch.Tensor


def label(run: Run, options: ImitateOptions) -> list[Batch]:
    agent = make_agent(run.task.teacher or run.task.baselines[-1], options.goal, solver=options.solver)
    rng = generator("train", options.seed, 0)
    batches = []
    with progress_bar("labelling by search", options.networks) as update:
        for done in range(0, options.networks, options.batch_size):
            size = min(options.batch_size, options.networks - done)
            task = run.task(size, **run.env_options, **run.data.draw(rng))
            task.reset(ALL, [rng] * size)
            modes = agent.choose(task).astype(np.int64)
            batches.append(
                Batch({key: torch.tensor(seen) for key, seen in task.observe().items()}, torch.tensor(modes))
            )
            update(advance=size)
    return batches


def fit(run: Run, options: ImitateOptions, batches: list[Batch]) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(options.seed)
    network = PolicyNetwork(run.architecture)
    if run.initial is not None:
        network.import_weights(run.initial.weights)
    steps = options.epochs * len(batches)
    optimizer = MuonWithAdam(network, options.learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, steps)
    with threadpool_limits(1), progress_bar("fitting", steps) as update:
        for epoch in range(1, options.epochs + 1):
            for index in torch.randperm(len(batches)).tolist():
                observation, modes = batches[index]
                logits = network(observation)[0][..., : run.task.choices]
                optimizer.zero_grad()
                torch.nn.functional.cross_entropy(logits.transpose(1, 2), modes).backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimizer.step()
                schedule.step()
                update(advance=1)
            share = run.validate(network.export_weights(), epoch * options.networks)["share_of_search"]
            update(description=f"fitting, validation at {share:.1%} of search")
