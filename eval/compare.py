"""nafd-compare: run agents on the same test networks, and report them. See docs/evaluation.md."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from nafd_env.commands.cli import EXIT_INTERRUPTED, note, run_command
from nafd_env.commands.flags import ScenarioFlags, keywords_of, parse
from nafd_env.files.options import FileOptions
from nafd_env.registry import DEFAULT_ENV
from nafd_env.tasks.options import Keywords
from nafd_eval.comparison import compare_agents
from nafd_eval.running.options import RunnerOptions
from nafd_optim.objectives import ObjectiveName


@dataclass(frozen=True)
class Options(RunnerOptions):
    """Compare agents on the same test networks. To resume, run the same command again with --reuse."""

    agents: tuple[str, ...] | None = None
    """Names, run folders, or MODULE:NAME for your own function or model. NAME@key=value sets options; NAME:20 takes
    the first 20 networks. None: the environment's line-up."""
    env: str = DEFAULT_ENV
    """An environment's id or short name, such as sleep; or MODULE:ID for your own."""
    scenario: str | None = None
    """A scenario's name, a .toml file, or a file of networks or of a survey. None: the environment's."""
    suite: str | None = None
    """A suite of fixed networks, such as paper-se-v1, in place of --env and --scenario. nafd-verify lists them."""
    objective: ObjectiveName | None = None
    """None: the environment's default."""
    against: str | None = None
    """The agent of the paired differences. None: the environment's, such as strongest, if listed; else the first."""
    out: Path | None = None
    """None: a folder under results/, named for the configuration."""
    stream: Literal["test", "validation"] = "test"
    """Tune on validation networks, so that test networks stay unseen."""
    solver: Literal["native", "clarabel"] = "native"
    """The power-control solver of the environment, and of each agent that names none of its own."""
    quiet: bool = False
    """Print the table alone, with no notes and no progress."""
    reading: FileOptions = field(default_factory=FileOptions)
    overrides: ScenarioFlags = field(default_factory=ScenarioFlags)
    environment: Keywords = field(default_factory=dict)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _compare(list(sys.argv[1:] if arguments is None else arguments)))


def _compare(arguments: list[str]) -> int:
    options = parse(Options, "nafd-compare", arguments)
    keywords: Keywords = keywords_of(options) | {"out": options.out or True}
    try:
        results = compare_agents(**keywords)
    except KeyboardInterrupt:
        again = arguments if options.reuse else [*arguments, "--reuse"]
        note(f"Interrupted. The results so far are stored. Continue with: {shlex.join(['nafd-compare', *again])}")
        return EXIT_INTERRUPTED
    print(f"{results}\nResults are in {results.folder}")
    if results.records.groupby("run")["error"].agg(lambda errors: errors.notna().all()).any():
        raise ValueError("an agent failed on every network; the warnings above say why")
    return 0


if __name__ == "__main__":
    sys.exit(main())
