"""Fit the policy network to the environment's teacher. See docs/training.md."""

import sys
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from nafd_env.commands.cli import run_command
from nafd_env.commands.flags import parse
from nafd_env.commands.locking import sole_writer
from nafd_env.networks.streams import generator
from nafd_train.bookkeeping.options import ImitateOptions
from nafd_train.bookkeeping.run import Run

COMMAND = "python -m nafd_train.imitate"


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _imitate(list(sys.argv[1:] if arguments is None else arguments)))


def _imitate(arguments: list[str]) -> None:
    options = parse(ImitateOptions, COMMAND, arguments)
    run = Run(options)
    run.check_imitable()
    with sole_writer(run.folder):
        run.begin("imitation", COMMAND, arguments)
        # Imported late: PyTorch takes seconds to load, and --help or a typo should not wait for it.
        import torch

        from nafd_agents.policy.torch_network import PolicyNetwork
        from nafd_train.learning.supervised import fit, label

        batches = label(run, options.networks, options.batch_size, generator("train", options.seed, 0))
        torch.set_num_threads(1)
        torch.manual_seed(options.seed)
        network = PolicyNetwork(run.architecture)
        if run.initial is not None:
            network.import_weights(run.initial.weights)
        with threadpool_limits(1):
            for epoch in fit(network, batches, run.task.choices, options.epochs, options.learning_rate):
                run.validate(network.export_weights(), epoch * options.networks)
        run.finish()


if __name__ == "__main__":
    sys.exit(main())
