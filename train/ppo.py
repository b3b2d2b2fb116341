"""nafd-train: train a PPO policy against the exact solver. See docs/training.md."""

import sys
from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from nafd_env.commands.cli import EXIT_INTERRUPTED, console, progress_bar, run_command
from nafd_env.commands.locking import sole_writer
from nafd_env.networks.streams import generator
from nafd_train.bookkeeping.options import PpoOptions
from nafd_train.bookkeeping.resuming import COMMAND, open_run, resume_command
from nafd_train.bookkeeping.run import Run


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _train(list(sys.argv[1:] if arguments is None else arguments)))


def _train(arguments: list[str]) -> int:
    run, options = open_run(arguments)
    with sole_writer(run.folder):
        run.begin("ppo", COMMAND, arguments)
        if not _learn(run, options):
            console(stderr=True).print(f"Stopped and saved. Continue with: {resume_command(run)}")
            return EXIT_INTERRUPTED
        # The policy that validation chose now meets the test networks, beside the baselines.
        run.finish()
    return 0


def _learn(run: Run, options: PpoOptions) -> bool:
    """Train up to `options.timesteps`. False if interrupted, after saving a checkpoint."""
    # Imported late: PyTorch takes seconds to load, and --help or a typo should not wait for it.
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    from nafd_train.learning import multi_step, one_step, per_ap, supervised
    from nafd_train.learning.checkpoint import read_checkpoint, restore
    from nafd_train.learning.monitor import Monitor, deferred_interrupt

    # PyTorch's idle threads spin, which costs the solver's threads more than these small layers gain.
    torch.set_num_threads(1)

    # 1. Experience. Its stream is keyed by the step, so a resumed run does not meet its first networks again.
    checkpoint, done = read_checkpoint(run)
    rng = generator("train", options.seed, done)
    rollouts = (one_step if run.one_step else per_ap if options.per_ap else multi_step).rollouts(run, options, rng)

    # 2. The learner, starting from the checkpoint, from --init, from imitation or from new weights.
    model = PPO(
        **rollouts,
        n_epochs=options.n_epochs,
        learning_rate=lambda remaining: options.learning_rate * max(remaining, 0.0),
        clip_range=options.clip_range,
        gamma=options.gamma,
        gae_lambda=options.gae_lambda,
        max_grad_norm=options.max_grad_norm,
        seed=int(rng.integers(2**31)),
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    model.num_timesteps = done
    if start := checkpoint or (run.initial and run.initial.weights):
        restore(model, start)
    elif options.imitation_episodes:
        with threadpool_limits(1):
            supervised.imitate(model.policy.network, run, options, rng)

    # 3. Learning. Between updates the monitor validates, keeps the best policy and writes checkpoints.
    with threadpool_limits(1), deferred_interrupt() as stop, progress_bar("PPO", options.timesteps, done) as update:
        monitor = Monitor(run, options, stop, update)
        model.learn(options.timesteps - done, monitor, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    return not stop.is_set()


if __name__ == "__main__":
    sys.exit(main())
