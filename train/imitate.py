"""Fit the policy network to the results of search. See docs/training.md."""

import sys
from collections.abc import Sequence

from nafd_env.commands.cli import run_command
from nafd_env.commands.flags import parse
from nafd_env.commands.locking import sole_writer
from nafd_train.bookkeeping.options import ImitateOptions
from nafd_train.bookkeeping.run import Run

COMMAND = "python -m nafd_train.imitate"


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _imitate(list(sys.argv[1:] if arguments is None else arguments)))


def _imitate(arguments: list[str]) -> None:
    options = parse(ImitateOptions, COMMAND, arguments)
    run = Run(options)
    if not run.one_step:
        raise ValueError(f"imitation needs one-step episodes, but {options.env} here has longer ones")
    with sole_writer(run.folder):
        run.begin("imitation", COMMAND, arguments)
        # Imported late: PyTorch takes seconds to load, and --help or a typo should not wait for it.
        from nafd_train.learning.supervised import fit, label

        fit(run, options, label(run, options))
        run.finish()


if __name__ == "__main__":
    sys.exit(main())
