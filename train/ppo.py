"""nafd-train: train a PPO policy against the exact solver. See docs/training.md."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from nafd_env.commands.cli import EXIT_INTERRUPTED, note, run_command
from nafd_env.commands.flags import parse_given
from nafd_train.bookkeeping.options import PpoOptions
from nafd_train.training import Stopped, train


@dataclass(frozen=True)
class Options(PpoOptions):
    """Train a policy with PPO. Every reward comes from the power-control solver."""

    seeds: int | None = None
    """Train this many runs, from --seed upwards, in subfolders of --out. The closing table pools them."""
    workers: int | None = None
    """With --seeds: how many runs train at once, on one core each. None: all cores."""
    scheduler: str | None = None
    """With --seeds: the address of a Dask scheduler to use instead, such as tcp://127.0.0.1:8786."""


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _train(list(sys.argv[1:] if arguments is None else arguments)))


def _train(arguments: list[str]) -> int:
    try:
        train(**parse_given(Options, "nafd-train", _with_out(arguments)))
    except Stopped as stopped:
        # A run's files never cause an import, so a user's own environment must be named again.
        run, module = stopped.run, stopped.run.task.__module__
        env = [] if module.startswith("nafd_env.") else ["--env", f"{module}:{run.options.env}"]
        note(f"Stopped and saved. Continue with: {shlex.join(['nafd-train', '--resume', str(run.folder), *env])}")
        return EXIT_INTERRUPTED
    return 0


def _with_out(arguments: list[str]) -> list[str]:
    """Read `--resume FOLDER` as `--resume --out FOLDER`."""
    after = arguments.index("--resume") + 1 if "--resume" in arguments else len(arguments)
    if after < len(arguments) and not arguments[after].startswith("-"):
        return [*arguments[:after], "--out", *arguments[after:]]
    return arguments


if __name__ == "__main__":
    sys.exit(main())
