"""The problem that a suite poses. Nothing may change it, or its scores could not be set beside those of others."""

from nafd_env.problem import EnvLike, Problem, ScenarioLike, find_problem
from nafd_env.registry import DEFAULT_ENV, find_environment
from nafd_env.suites.catalogue import Suite
from nafd_env.tasks.options import Keywords


def problem_of(
    suite: Suite, env: EnvLike, scenario: ScenarioLike | None, objective: str | None, stream: str, options: Keywords
) -> Problem:
    changes = [name for name in options if name not in ("solver", "threads")]
    if scenario is not None:
        changes.append("scenario")
    if objective not in (None, suite.objective):
        changes.append("objective")
    if stream != "test":
        changes.append("stream")
    if not (isinstance(env, str) and find_environment(env).id in (DEFAULT_ENV, suite.env)):
        changes.append("env")
    if changes:
        raise ValueError(
            f"{', '.join(changes)} cannot change the suite {suite.name}, which is fixed; to tune or to vary the "
            "problem, use the scenario that docs/cite.md gives for it"
        )
    return find_problem(suite.env, suite.scenario, suite.objective, options)
