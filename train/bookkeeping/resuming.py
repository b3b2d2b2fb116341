"""From nafd-train's command line to a run: a new one, or a stored one continued."""

import shlex
from dataclasses import replace

from nafd_agents.policy.storage import load_config
from nafd_env.commands.flags import parse
from nafd_train.bookkeeping.options import PpoOptions
from nafd_train.bookkeeping.run import COSTLY_RECIPE, Run

COMMAND = "nafd-train"
_MAY_CHANGE_ON_RESUME = ("timesteps", "threads", "test_networks", "resume")


def open_run(arguments: list[str]) -> tuple[Run, PpoOptions]:
    """Nothing is written yet."""
    options = parse(PpoOptions, COMMAND, _with_out(arguments))
    if options.resume:
        return _resumed(options, arguments)
    if recipe := options.kind.task.recipe:
        options = parse(PpoOptions, COMMAND, arguments, default=PpoOptions(env=options.env, **recipe))
    run = Run(options)
    if run.costly and run.one_step and not recipe:
        options = parse(PpoOptions, COMMAND, arguments, default=PpoOptions(env=options.env, **COSTLY_RECIPE))
        run = Run(options)
    if options.imitation_episodes:
        run.check_imitable()
    if options.barrier and not (run.one_step and options.ent_coef):
        raise ValueError("--barrier needs one-step episodes, and an --ent-coef above 0")
    if options.per_ap and (run.one_step or not run.task.fixed_length):
        raise ValueError("--per-ap needs a mode per AP and episodes of a fixed length above 1")
    if not (run.data.fixed or run.one_step or (options.per_ap and run.training_horizon % (options.n_steps or 10) == 0)):
        raise ValueError("an update holds one network size, so --scenario mixed needs --n-steps to divide --horizon")
    return run, options


def resume_command(run: Run) -> str:
    """A run's files never cause an import, so a user's own environment must be named again."""
    module = run.task.__module__
    env = [] if module.startswith("nafd_env.") else ["--env", f"{module}:{run.options.env}"]
    return shlex.join([COMMAND, "--resume", str(run.folder), *env])


def _with_out(arguments: list[str]) -> list[str]:
    """Read `--resume FOLDER` as `--resume --out FOLDER`."""
    after = arguments.index("--resume") + 1 if "--resume" in arguments else len(arguments)
    if after < len(arguments) and not arguments[after].startswith("-"):
        return [*arguments[:after], "--out", *arguments[after:]]
    return arguments


def _resumed(asked: PpoOptions, arguments: list[str]) -> tuple[Run, PpoOptions]:
    if asked.out is None:
        raise ValueError("--resume needs the run's folder: --resume FOLDER")
    config = load_config(asked.out)
    if config["method"] != "ppo":
        raise ValueError(f"{asked.out} was trained by {config['method']}; continue it under PPO with --init")
    saved = replace(PpoOptions.from_json(config["options"]), resume=False)
    options = parse(PpoOptions, COMMAND, _with_out(arguments), default=saved)
    before, now = saved.to_json(), options.to_json()
    for key in before:
        if key not in _MAY_CHANGE_ON_RESUME and before[key] != now[key]:
            raise ValueError(f"--resume cannot change {key} from {before[key]} to {now[key]}; use --init for that")
    return Run(options, config), options
