"""nafd-train: train a PPO policy against the exact solver. See docs/training.md."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from nafd_agents.storage import CONFIG_FILE, load_config
from nafd_env.cli import EXIT_INTERRUPTED, console, parse, run_command
from nafd_env.files.atomic import write_json
from nafd_env.files.locking import sole_writer
from nafd_train.options import PpoOptions
from nafd_train.run import Run

COMMAND = "nafd-train"
_MAY_CHANGE_ON_RESUME = ("timesteps", "threads", "test_networks", "resume")


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _train(list(sys.argv[1:] if arguments is None else arguments)))


def _train(arguments: list[str]) -> int:
    options = parse(PpoOptions, COMMAND, _with_out(arguments))
    run = _resumed(options, arguments) if options.resume else Run(options)
    assert isinstance(run.options, PpoOptions)
    with sole_writer(run.folder):
        if options.resume:
            write_json(run.folder / CONFIG_FILE, run.config | {"options": run.options.to_json()})
        else:
            run.begin("ppo", COMMAND, arguments)
        # Imported late: PyTorch takes seconds to load, and --help or a typo should not wait for it.
        from nafd_train.learner import learn

        if not learn(run, run.options):
            console(stderr=True).print(f"Stopped and saved. Continue with: {COMMAND} --resume {run.folder}")
            return EXIT_INTERRUPTED
        run.finish()
    return 0


def _with_out(arguments: list[str]) -> list[str]:
    """Read `--resume FOLDER` as `--resume --out FOLDER`."""
    after = arguments.index("--resume") + 1 if "--resume" in arguments else len(arguments)
    if after < len(arguments) and not arguments[after].startswith("-"):
        return [*arguments[:after], "--out", *arguments[after:]]
    return arguments


def _resumed(asked: PpoOptions, arguments: list[str]) -> Run:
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
    return Run(options, config)


if __name__ == "__main__":
    sys.exit(main())
