"""Fit the policy network to the results of search. See docs/training.md."""

import sys
from collections.abc import Sequence

from nafd_env.cli import parse, run_command
from nafd_env.files.locking import sole_writer
from nafd_train.options import ImitateOptions
from nafd_train.run import Run

COMMAND = "python -m nafd_train.imitate"


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _imitate(list(sys.argv[1:] if arguments is None else arguments)))


def _imitate(arguments: list[str]) -> None:
    options = parse(ImitateOptions, COMMAND, arguments)
    run = Run(options)
    if not run.one_step:
        raise ValueError("imitation fits one-shot policies: --env assign or sleep, with --horizon 1")
    with sole_writer(run.folder):
        run.begin("imitation", COMMAND, arguments)
        # Imported late: PyTorch takes seconds to load, and --help or a typo should not wait for it.
        from nafd_train.supervised import fit, label

        fit(run, options, label(run, options))
        run.finish()


if __name__ == "__main__":
    sys.exit(main())
