"""nafd-label: make a data set for supervised learning. See docs/data-sets.md."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from nafd_env.commands.cli import EXIT_INTERRUPTED, note, run_command
from nafd_env.commands.flags import ScenarioFlags, keywords_of, parse
from nafd_env.files.options import FileOptions
from nafd_eval.labelling.data_set import label_networks
from nafd_optim.objectives import ObjectiveName


@dataclass(frozen=True)
class Options:
    """Draw networks, and label them with an agent's modes, powers and scores. To resume, run the same command again."""

    out: Path
    """The file to write: .mat, for MATLAB, Octave and SciPy; or .npz."""
    networks: int = 10_000
    """How many networks to draw."""
    agent: str = "sca-fast"
    """What decides: a name, a run's folder, or MODULE:NAME for your own function."""
    scenario: str | None = None
    """A scenario's name, a .toml file or a survey. None: paper."""
    objective: ObjectiveName = "se"
    """What the agent and power control maximise."""
    seed: int = 0
    """Network i depends only on this, the stream and i."""
    stream: Literal["train", "validation", "test"] = "train"
    """Which networks to draw. No two streams share one."""
    workers: int | None = None
    """Local processes. None: all cores."""
    scheduler: str | None = None
    """Address of a Dask scheduler to use instead, such as tcp://127.0.0.1:8786."""
    solver: Literal["native", "clarabel"] = "native"
    """The power-control solver."""
    overwrite: bool = False
    """Replace a finished file of that name."""
    quiet: bool = False
    """Print no notes and no progress."""
    reading: FileOptions = field(default_factory=FileOptions)
    overrides: ScenarioFlags = field(default_factory=ScenarioFlags)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _label(parse(Options, "nafd-label", arguments)))


def _label(options: Options) -> int:
    try:
        label_networks(**keywords_of(options))
    except KeyboardInterrupt:
        note("Interrupted. The networks so far are stored. To continue, run the same command again.")
        return EXIT_INTERRUPTED
    return 0


if __name__ == "__main__":
    sys.exit(main())
