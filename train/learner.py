"""Setting up and running stable-baselines3's PPO for a run."""

from dataclasses import asdict
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from threadpoolctl import threadpool_limits

from nafd_agents.sb3 import GraphPolicy
from nafd_env.cli import progress_bar
from nafd_env.envs import FLIP
from nafd_env.streams import generator
from nafd_train.checkpoint import read_checkpoint, restore
from nafd_train.monitor import Monitor, deferred_interrupt
from nafd_train.multi_step import MultiStepEnv
from nafd_train.one_step import OneStepBuffer, OneStepEnv, OneStepPolicy
from nafd_train.options import PpoOptions
from nafd_train.run import Run


def learn(run: Run, options: PpoOptions) -> bool:
    """Train up to `options.timesteps`. False if interrupted, after saving a checkpoint."""
    # PyTorch's idle threads spin, which costs the solver's threads more than these small layers gain.
    torch.set_num_threads(1)
    saved, done = read_checkpoint(run)
    model = _make_model(run, options, done)
    if start := saved or (run.initial and run.initial.weights):
        restore(model, start)
    with (
        threadpool_limits(1),
        deferred_interrupt() as stop,
        progress_bar("PPO", options.timesteps, done) as update,
    ):
        monitor = Monitor(run, options, stop, update)
        model.learn(options.timesteps - done, monitor, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
    return not stop.is_set()


def _make_model(run: Run, options: PpoOptions, done: int) -> PPO:
    # Keyed by the step, so a resumed run does not meet its first networks again.
    rng = generator("train", options.seed, done)
    env_options = run.env_options | {"threads": run.threads}
    settings: dict[str, Any] = {"policy_kwargs": {"architecture": asdict(run.architecture)}}
    if run.one_step:
        n_steps = options.n_steps or 2
        settings["policy_kwargs"]["samples"] = options.samples
        settings |= {
            "policy": OneStepPolicy,
            "env": OneStepEnv(options.env, run.data, options.n_envs, options.samples, rng, **env_options),
            "rollout_buffer_class": OneStepBuffer,
            "rollout_buffer_kwargs": {"samples": options.samples, "equalise": options.equalise},
            "batch_size": options.n_envs * options.samples,
            "vf_coef": options.vf_coef if options.samples == 1 else 0.0,
        }
    else:
        n_steps = options.n_steps or 10
        # Flip episodes end at different times, so they cannot run as copies.
        copies = 1 if options.env == FLIP else options.samples
        networks = options.n_envs * options.samples // copies
        settings |= {
            "policy": GraphPolicy,
            "env": MultiStepEnv(options.env, networks, copies, rng, **env_options, **run.data.draw(rng)),
            "batch_size": min(options.batch_size, networks * copies * n_steps),
            "vf_coef": options.vf_coef,
        }
    model = PPO(
        **settings,
        n_steps=n_steps,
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
    return model
