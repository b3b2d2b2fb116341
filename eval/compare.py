"""nafd-compare: run agents on the same test networks, and report them. See docs/evaluation.md."""

import json
import sys
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from nafd_env import get_scenario
from nafd_env.commands.cli import console, load_aloud, run_command
from nafd_env.commands.flags import ScenarioFlags, given, parse
from nafd_env.commands.locking import sole_writer
from nafd_env.commands.provenance import fingerprint
from nafd_env.files.options import FileOptions
from nafd_env.networks.sources import is_network_file
from nafd_env.registry import DEFAULT_ENV, Environment, find_environment
from nafd_eval.running.jobs import Entrant, Experiment
from nafd_eval.running.lineup import Contender, line_up, pool_seeds, seen_networks
from nafd_eval.running.options import RunnerOptions
from nafd_eval.running.runner import Series, complete
from nafd_eval.running.store import Store
from nafd_optim import Network
from nafd_optim.checks import check_choice
from nafd_optim.objectives import ObjectiveName


@dataclass(frozen=True)
class Options(RunnerOptions):
    """Compare agents on the same test networks. Run the same command again to resume."""

    agents: tuple[str, ...] | None = None
    """Names, run folders or module:function. NAME@key=value sets options; NAME:20 takes the first 20 networks.
    None: the environment's line-up."""
    env: str = DEFAULT_ENV
    """An environment's id or short name, such as sleep; or MODULE:ID for your own."""
    scenario: str = "paper"
    """A scenario's name, a .toml file, or a file of networks."""
    objective: ObjectiveName | None = None
    """None: the environment's default."""
    against: str | None = None
    """The agent of the paired differences. None: strongest if listed, else the first."""
    out: Path | None = None
    """None: a folder under results/, named for the configuration."""
    stream: Literal["test", "validation"] = "test"
    """Tune on validation networks, so that test networks stay unseen."""
    reading: FileOptions = field(default_factory=FileOptions)
    overrides: ScenarioFlags = field(default_factory=ScenarioFlags)
    environment: dict[str, Any] = field(default_factory=dict)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_command(lambda: _compare(parse(Options, "nafd-compare", arguments)))


def _compare(options: Options) -> int:
    env = find_environment(options.env)
    objective = options.objective or env.task.default_objective
    usual = env.task.line_up or env.task.baselines
    contenders = line_up(usual if options.agents is None else options.agents, objective)
    pools = pool_seeds(contenders)
    labels = {name: label for label, names in pools.items() for name in names}
    against = (options.against or ("strongest" if "strongest" in labels else contenders[0].name)).rstrip("/")
    check_choice("--against agent", against, labels)
    experiment = _experiment(options, env, objective, contenders)
    first = experiment.network(experiment.indices(1)[0])
    for contender in contenders:
        contender.agent.check_fits(first)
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
        from nafd_eval.reporting.report import report

        report(series, pools, labels[against], f"{name}, {objective.upper()}, {options.stream} networks")
    if any(all("error" in record for record in one.records()) for one in series):
        raise ValueError("an agent failed on every network; the warnings above say why")
    return 0


def _experiment(options: Options, env: Environment, objective: str, contenders: list[Contender]) -> Experiment:
    overrides = given(options.overrides, options.reading)
    env.check_options(options.environment)
    if is_network_file(options.scenario):
        experiment = Experiment(objective, networks=_unseen(options, overrides, contenders), seed=options.seed)
    else:
        scenario = get_scenario(options.scenario, **overrides)
        experiment = Experiment(objective, scenario, seed=options.seed, stream=options.stream)
    if env.task.scored_by_return:
        source: dict[str, Any] = {"networks": list(experiment.networks.values())}
        task = env.task(**({"scenario": experiment.scenario} if experiment.scenario else source), **options.environment)
        return replace(experiment, env=env, env_options=task.settings())
    if options.environment:
        raise ValueError(
            f"{', '.join(options.environment)} would change nothing: {env.id} is not scored by its rewards"
        )
    return experiment


def _unseen(options: Options, overrides: dict[str, Any], contenders: list[Contender]) -> dict[int, Network]:
    everything, seen = load_aloud(options.scenario, overrides), seen_networks(contenders)
    unseen = {index: network for index, network in enumerate(everything) if fingerprint(network) not in seen}
    if not unseen:
        raise ValueError(f"a listed policy was trained on every network of {options.scenario}")
    if len(unseen) < len(everything):
        console(stderr=True).print(f"Leaving out {len(everything) - len(unseen)} networks seen in training.")
    return unseen


if __name__ == "__main__":
    sys.exit(main())
