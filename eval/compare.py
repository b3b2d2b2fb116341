"""nafd-compare: run agents on the same test networks, and report them. See docs/evaluation.md."""

import json
import sys
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from nafd_env import get_scenario
from nafd_env.cli import EnvFlags, ScenarioFlags, console, given, load_aloud, parse, run_command
from nafd_env.envs import ASSIGN, MOBILITY, SLEEP, default_objective, env_id
from nafd_env.files.locking import sole_writer
from nafd_env.files.options import FileOptions
from nafd_env.provenance import fingerprint
from nafd_env.sources import is_network_file
from nafd_env.tasks.mobility import MobilityTask
from nafd_eval.jobs import Entrant, Experiment
from nafd_eval.lineup import Contender, line_up, pool_seeds, seen_networks
from nafd_eval.options import RunnerOptions
from nafd_eval.runner import Series, complete
from nafd_eval.store import Store
from nafd_optim.checks import check_choice

_QUICK = ("random", "greedy", "greedy-sca", "hd", "fd", "strongest", "ppo", "ppo-search", "local-search")
_DEFAULT_AGENTS = {
    SLEEP: ("strongest", "local-search", "ppo-sleep", "switch-off"),
    MOBILITY: ("hold", "re-solve", "ppo-mobility", "hysteresis"),
}


@dataclass(frozen=True)
class Options(RunnerOptions):
    """Compare agents on the same test networks. Run the same command again to resume."""

    agents: tuple[str, ...] | None = None
    """Names, run folders or module:function. NAME@key=value sets options; NAME:20 takes the first 20 networks.
    None: the quick agents."""
    env: str = ASSIGN
    """An environment id, or assign, flip, sleep or mobility."""
    scenario: str = "paper"
    """A scenario's name, a .toml file, or a file of networks."""
    objective: Literal["se", "ee"] | None = None
    """None: ee for sleep, else se."""
    against: str | None = None
    """The agent of the paired differences. None: strongest if listed, else the first."""
    out: Path | None = None
    """None: a folder under results/, named for the configuration."""
    stream: Literal["test", "validation"] = "test"
    """Tune on validation networks, so that test networks stay unseen."""
    reading: FileOptions = field(default_factory=FileOptions)
    overrides: ScenarioFlags = field(default_factory=ScenarioFlags)
    environment: EnvFlags = field(default_factory=EnvFlags)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _compare(parse(Options, "nafd-compare", arguments)))


def _compare(options: Options) -> int:
    env = env_id(options.env)
    objective = options.objective or default_objective(env)
    contenders = line_up(_DEFAULT_AGENTS.get(env, _QUICK) if options.agents is None else options.agents, objective)
    pools = pool_seeds(contenders)
    labels = {name: label for label, names in pools.items() for name in names}
    against = (options.against or ("strongest" if "strongest" in labels else contenders[0].name)).rstrip("/")
    check_choice("--against agent", against, labels)
    experiment = _experiment(options, env, objective, contenders)
    first = experiment.network(experiment.indices(1)[0])
    for contender in contenders:
        contender.agent._check_fits(first)
    entrants = [Entrant.of(contender.name, contender.agent) for contender in contenders]

    name = Path(options.scenario).stem
    digest = zlib.crc32(json.dumps(experiment.describe()).encode())
    folder = options.out or Path("results", f"{name}-{objective}-{digest:08x}")
    with sole_writer(folder):
        store = Store(folder, experiment)
        series = [
            Series(store, entrant, min(contender.limit or options.networks, options.networks))
            for contender, entrant in zip(contenders, entrants, strict=True)
        ]
        complete(series, options.workers, options.scheduler, options.retry_failed)
        # Imported late: pandas and Matplotlib would slow --help and every worker's start.
        from nafd_eval.report import report

        report(series, pools, labels[against], f"{name}, {objective.upper()}, {options.stream} networks")
    if any(all("error" in record for record in one.records()) for one in series):
        raise ValueError("an agent failed on every network; the warnings above say why")
    return 0


def _experiment(options: Options, env: str, objective: str, contenders: list[Contender]) -> Experiment:
    overrides, env_options = given(options.overrides, options.reading), given(options.environment)
    if env_options and env != MOBILITY:
        raise ValueError(f"{', '.join(env_options)} would change nothing: only --env mobility compares rewards")
    mobility = None
    if env == MOBILITY:
        task = MobilityTask(scenario=options.scenario, **env_options, **overrides)
        mobility = {key: getattr(task, key) for key in vars(options.environment)}
    if not is_network_file(options.scenario):
        scenario = get_scenario(options.scenario, **overrides)
        return Experiment(objective, scenario, seed=options.seed, stream=options.stream, mobility=mobility)
    everything, seen = load_aloud(options.scenario, overrides), seen_networks(contenders)
    unseen = {index: network for index, network in enumerate(everything) if fingerprint(network) not in seen}
    if not unseen:
        raise ValueError(f"a listed policy was trained on every network of {options.scenario}")
    if len(unseen) < len(everything):
        console(stderr=True).print(f"Leaving out {len(everything) - len(unseen)} networks seen in training.")
    return Experiment(objective, networks=unseen, seed=options.seed)


if __name__ == "__main__":
    sys.exit(main())
