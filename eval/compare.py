"""nafd-compare: run agents on the same test networks, and report them. See docs/evaluation.md."""

import json
import sys
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from nafd_agents.own import ObservationAgent
from nafd_env.commands.cli import open_aloud, run_command
from nafd_env.commands.flags import ScenarioFlags, given, parse
from nafd_env.commands.locking import sole_writer
from nafd_env.files.load import Loaded, read_networks
from nafd_env.files.options import FileOptions
from nafd_env.registry import DEFAULT_ENV, Environment, find_environment
from nafd_eval.running import own_code
from nafd_eval.running.entrants import enter
from nafd_eval.running.experiment import Experiment
from nafd_eval.running.held_out import held_out
from nafd_eval.running.inputs import Inputs
from nafd_eval.running.lineup import Contender, able_to_play, line_up, pool_seeds, split_limit, training_records
from nafd_eval.running.options import RunnerOptions
from nafd_eval.running.runner import Series, complete
from nafd_eval.running.store import Store, holds
from nafd_eval.running.versions import Versions
from nafd_optim.checks import check_choice
from nafd_optim.objectives import ObjectiveName


@dataclass(frozen=True)
class Options(RunnerOptions):
    """Compare agents on the same test networks. Run the same command again to resume."""

    agents: tuple[str, ...] | None = None
    """Names, run folders, or MODULE:NAME for your own function or model. NAME@key=value sets options; NAME:20 takes
    the first 20 networks. None: the environment's line-up."""
    env: str = DEFAULT_ENV
    """An environment's id or short name, such as sleep; or MODULE:ID for your own."""
    scenario: str = ""
    """A scenario's name, a .toml file, or a file of networks or of a survey. Empty: the environment's."""
    objective: ObjectiveName | None = None
    """None: the environment's default."""
    against: str | None = None
    """The agent of the paired differences. None: the environment's, such as strongest, if listed; else the first."""
    out: Path | None = None
    """None: a folder under results/, named for the configuration."""
    stream: Literal["test", "validation"] = "test"
    """Tune on validation networks, so that test networks stay unseen."""
    reading: FileOptions = field(default_factory=FileOptions)
    overrides: ScenarioFlags = field(default_factory=ScenarioFlags)
    environment: dict[str, Any] = field(default_factory=dict)


def main(arguments: Sequence[str] | None = None) -> int:
    imported = set(sys.modules)
    own_code.watch()
    return run_command(lambda: _compare(parse(Options, "nafd-compare", arguments), imported))


def _compare(options: Options, imported: set[str]) -> int:
    """`imported` names the modules that the calling program had loaded, and may have altered."""
    env = find_environment(options.env)
    env.check_options(options.environment)
    options = replace(options, scenario=options.scenario or env.task.default_scenario)
    objective = options.objective or env.task.default_objective
    usual = env.task.line_up or env.task.baselines
    listed = options.agents is not None
    contenders = line_up(
        usual if options.agents is None else options.agents, objective, env, options.environment, listed
    )
    experiment = _experiment(options, env, objective, contenders)
    folder = _folder(options, experiment)
    versions = Versions([folder])
    contenders = [replace(one, agent=versions.keep(one.name, one.agent)) for one in contenders]
    contenders = able_to_play(contenders, experiment.begun(env, options.environment), listed)
    pools = pool_seeds(contenders)
    labels = {name: label for label, names in pools.items() for name in names}
    usual_against = next((name for name in (env.task.against, contenders[0].name) if name in labels), "")
    against = split_limit(options.against)[0] if options.against else usual_against
    check_choice("--against agent", against, labels)
    own_env = own_code.own_modules(env.task.__module__) or env.task.__module__ == "__main__"

    with sole_writer(folder):
        store = Store(folder, experiment)
        if own_env:
            store.admit_environment(Inputs.of(env.task.__module__, env.task), options.redo_changed)
        series = []
        for one in contenders:
            copy = bool(options.scheduler or imported & {one.module, own_env and env.task.__module__})
            count = min(one.limit or options.networks, options.networks)
            if experiment.env and (options.redo_changed or options.retry_failed or store.lacks(one.name, count)):
                one.agent.prepare(experiment.task(experiment.env, experiment.env_options))
            series.append(
                Series(store, enter(one.name, one.agent, experiment.env, one.module, one.remake, copy), count)
            )
        complete(series, options)
        # Imported late: pandas and Matplotlib would slow --help and every worker's start.
        from nafd_eval.reporting.report import report

        title = f"{Path(options.scenario).stem}, {objective.upper()}, {options.stream} networks"
        report(series, pools, labels[against], title)
    if any(all("error" in record for record in one.records()) for one in series):
        raise ValueError("an agent failed on every network; the warnings above say why")
    return 0


def _experiment(options: Options, env: Environment, objective: str, contenders: list[Contender]) -> Experiment:
    observers = any(isinstance(contender.agent, ObservationAgent) for contender in contenders)
    if options.environment and not (env.task.scored_by_return or observers):
        raise ValueError(
            f"{', '.join(options.environment)} would change nothing: {env.id} is scored by its last assignment, "
            "and no listed agent plays from observations"
        )

    def on(**networks: Any) -> Experiment:
        experiment = Experiment(objective, seed=options.seed, stream=options.stream, **networks)
        if not env.task.scored_by_return:
            return experiment
        settings = experiment.begun(env, options.environment).settings()
        return replace(experiment, env=env, env_options=settings)

    overrides = given(options.overrides, options.reading)
    env.task.check_arguments(overrides | {"objective": objective})
    loaded = open_aloud(options.scenario, overrides)
    if not isinstance(loaded, Loaded):
        return on(scenario=loaded)
    networks = held_out(options.scenario, overrides, loaded, options.stream, training_records(contenders))
    if loaded.seeded_by_layout:
        # A folder that release 0.1.0 began goes on with the gains that it began with.
        by_place = read_networks(Path(options.scenario), overrides | {"shadowing_by": "place"}).networks
        earlier = on(networks={index: by_place[index] for index in networks})
        if holds(_folder(options, earlier), earlier):
            return earlier
    return on(networks=networks)


def _folder(options: Options, experiment: Experiment) -> Path:
    digest = zlib.crc32(json.dumps(experiment.describe()).encode())
    return options.out or Path("results", f"{Path(options.scenario).stem}-{experiment.objective}-{digest:08x}")


if __name__ == "__main__":
    sys.exit(main())
