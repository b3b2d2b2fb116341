"""Every speed figure, from one run. Run it on an idle machine: python benchmarks/speed.py [section ...]"""

import subprocess
import sys
import time
from functools import partial
from typing import Any
from unittest import mock

import gymnasium
import numpy as np
from common import at_paper_density, hardware, mean_seconds, networks, publish
from slsqp import slsqp_sum_se
from threadpoolctl import threadpool_limits

from nafd_agents import make_agent, make_policy
from nafd_agents.rules.baselines import strongest
from nafd_env.registry import ENVIRONMENTS
from nafd_eval import compare_agents
from nafd_eval.reporting.table_text import duration
from nafd_optim import solve
from nafd_optim.conic import power_control

ASSIGN = "NAFD-Assign-v0"
TRAFFIC = "NAFD-Traffic-v0"
ENVS = list(ENVIRONMENTS)


def solvers() -> None:
    cases = [(network, strongest(network)) for network in networks(200)]
    few, inside = cases[:20], []
    real = power_control.solve_convex

    def timed(problem: Any, accuracy: float) -> bool:
        solved = real(problem, accuracy)
        inside.append(problem.solver_stats.solve_time)
        return solved

    def without_dpp(problem: Any, accuracy: float) -> bool:
        with mock.patch.object(problem, "solve", partial(problem.solve, ignore_dpp=True)):
            return real(problem, accuracy)

    solve(*cases[0])
    for objective in ("se", "ee"):
        seconds = mean_seconds(lambda case: solve(*case, objective), cases, 15)  # noqa: B023
        print(f"native solve, {objective}, 200 networks: {1e3 * seconds:.3f} ms")
    native = mean_seconds(lambda case: solve(*case), few, 101)
    with mock.patch.object(power_control, "solve_convex", timed):
        whole = mean_seconds(lambda case: solve(*case, solver="clarabel"), few)
    totals: list[float] = []
    slsqp = mean_seconds(lambda case: totals.append(slsqp_sum_se(*case)), few)
    quality = np.mean(totals) / np.mean([solve(*case).sum_se for case in few])
    print(
        f"on 20 of them, native: {1e3 * native:.3f} ms, {np.mean([solve(*c).iterations for c in few]):.0f} iterations"
    )
    for name, seconds in (
        ("clarabel back end", whole),
        ("Clarabel's own time", sum(inside) / 20),
        ("SLSQP", slsqp),
    ):
        print(f"  {name}: {1e3 * seconds:.0f} ms, {seconds / native:,.0f} times native")
    print(f"  Clarabel takes {len(inside) / 20:.0f} iterations; SLSQP reaches {quality:.3%} of native's sum SE")
    with_dpp = mean_seconds(lambda case: solve(*case, solver="clarabel"), few[:3])
    with mock.patch.object(power_control, "solve_convex", without_dpp):
        plain = mean_seconds(lambda case: solve(*case, solver="clarabel"), few[:3])
    print(f"  DPP makes the back end {plain / with_dpp:.1f} times faster")


def _steps_per_second(env: Any, steps: int) -> float:
    env.action_space.seed(0)
    env.reset(seed=0)

    def step(action: Any) -> None:
        _, _, terminated, truncated, _ = env.step(action)
        if isinstance(env, gymnasium.Env) and (terminated or truncated):
            env.reset()

    actions = [env.action_space.sample() for _ in range(steps)]
    step(actions[0])
    rate = getattr(env, "num_envs", 1) / mean_seconds(step, actions, 5)
    env.close()
    return rate


def environments() -> None:
    for env_id in ENVS:
        print(f"{env_id}, one core, resets included: {_steps_per_second(gymnasium.make(env_id), 1000):,.0f} steps/s")
    native = {}
    for count in (16, 64, 256):
        native[count] = _steps_per_second(gymnasium.make_vec(ASSIGN, count, autoreset_mode="same_step"), 6400 // count)
        print(f"native vector, {count} environments: {native[count]:,.0f} steps/s")
    for count in (2, 16, 64):
        envs = gymnasium.make_vec(ASSIGN, count, "async", {"autoreset_mode": "SameStep"})
        rate = _steps_per_second(envs, 1280 // count)
        print(f"AsyncVectorEnv, {count}: {rate:,.0f} steps/s; native with 64 is {native[64] / rate:.1f} times")


def traffic() -> None:
    """Under random actions APs seldom finish waking, so the shipped policy's actions are replayed too."""
    for count in (64, 256):
        envs, policy, actions = (
            gymnasium.make_vec(TRAFFIC, count, autoreset_mode="same_step"),
            make_policy("ppo-traffic"),
            [],
        )
        seen = envs.reset(seed=0)[0]
        for _ in range(200):
            actions.append(policy.predict(seen, deterministic=True)[0])
            seen = envs.step(actions[-1])[0]

        def replay(steps: list[np.ndarray], envs: Any = envs) -> None:
            envs.reset(seed=0)
            for action in steps:
                envs.step(action)

        played = 200 * count / mean_seconds(replay, [actions], 5)
        print(f"native vector, {count}: {played:,.0f} steps/s as played, {_steps_per_second(envs, 200):,.0f} at random")


def decisions() -> None:
    """The agents take turns, so that a change in the machine's speed touches them alike."""
    names = ["strongest", "ppo@version=1", "ppo", "sca-fast", "ppo-search", "local-search", "ppo-sleep", "switch-off"]
    agents, cases = {name: make_agent(name) for name in (*names, "sca")}, networks(40)
    agents["sca"].act(networks(1, "small", num_aps=2)[0])
    seconds = _taking_turns({name: (agents[name].act, cases) for name in names}, 3)
    seconds["sca"] = mean_seconds(agents["sca"].act, cases[:4])
    cells = [["agent", "on", "time"], *([f"`{name}`", "`paper`", duration(taken)] for name, taken in seconds.items())]
    for env, pair in {
        "mobility": ["ppo-mobility", "hysteresis"],
        "traffic": ["ppo-traffic", "marginal@tuning=0"],
    }.items():
        taken = compare_agents(pair, env=env, networks=6, workers=1, quiet=True).table["seconds"]
        cells += [[f"`{name}`", env.title(), duration(taken[name])] for name in pair]
    publish("benchmarks", "agents", cells)


_ONE_SIZE = """
import sys; sys.path.insert(0, {folder!r})
from common import *
from nafd_agents.rules.baselines import strongest
from nafd_optim import solve
def peak(): return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
imported = peak()
tiny = networks(1, "small")[0]; solve(tiny, strongest(tiny))
loaded, seconds = peak(), []
for index in range(10):
    network = get_scenario(**{settings}).sample(generator("test", 0, index))
    seconds.append(mean_seconds(lambda modes: solve(network, modes), [strongest(network)], 3))
print(f"{{1e3 * np.mean(seconds):.2f}} ms; MB above the import: {{peak() - imported:.0f}}", end=", ")
print(f"above the loaded kernels: {{peak() - loaded:.0f}}")
"""


def scaling() -> None:
    """Reads peak memory from /proc, so Linux only."""
    for aps in (10, 40, 100, 200, 400, 1000):
        users = min(max(aps // 10, 2), 80)
        code = _ONE_SIZE.format(folder=sys.path[0], settings=at_paper_density(aps, users))
        print(f"{aps} APs, {users} + {users} users: {_python('-c', code).strip()}")


def _taking_turns(jobs: dict[str, tuple[Any, list[Any]]], turns: int) -> dict[str, float]:
    """Seconds per item of each (work, items), so that a change in the machine's speed touches all alike."""
    for work, items in jobs.values():
        work(items[0])
    taken = [[mean_seconds(*job) for job in jobs.values()] for _ in range(turns)]
    return dict(zip(jobs, np.median(taken, axis=0), strict=True))


def _solves(count: int, objective: str = "se", **settings: Any) -> tuple[Any, list[Any]]:
    return lambda case: solve(*case, objective), [(n, strongest(n)) for n in networks(count, **settings)]


def wider() -> None:
    options: dict[str, dict[str, Any]] = {
        "paper": {},
        "zero-forcing": {"processing": "zf"},
        "4 pilots": {"pilot_length": 4},
        "2 pilots": {"pilot_length": 2},
        "max-min": {"objective": "max-min"},
        "fair": {"objective": "fair"},
        "all three, with max-min": {"processing": "zf", "pilot_length": 4, "objective": "max-min"},
    }
    jobs = {name: _solves(200, **given) for name, given in options.items()} | {"dense": _solves(5, name="dense")}
    for name, seconds in (taken := _taking_turns(jobs, 9)).items():
        print(f"{name}: {1e3 * seconds:.3f} ms, {seconds / taken['paper']:.1f} times")


def largest() -> None:
    """The longer coherence block leaves room for a pilot per user."""
    settings = at_paper_density(5000, 500) | {"coherence_length": 2000}
    print("5,000 APs and 1,000 users:", _python("-c", _LIMIT.format(folder=sys.path[0], settings=settings)).strip())


_LIMIT = """
import resource, sys; sys.path.insert(0, {folder!r})
from common import *
from nafd_agents import make_agent
seconds = mean_seconds(make_agent("strongest").act, networks(1, **{settings}))
print(f"{{seconds:.0f}} s, {{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}} GB at the peak")
"""


def startup() -> None:
    step = "import gymnasium, nafd_env; e = gymnasium.make('NAFD-Assign-v0'); e.reset(); e.step([0, 1] * 20)"
    print(f"import and first step: {mean_seconds(lambda _: _python('-c', step), [0], 5):.2f} s")
    for module in ("nafd_train.ppo", "nafd_eval.compare", "nafd_eval.reproduce", "nafd_eval.solve", "nafd_eval.label"):
        print(f"{module} --help: {mean_seconds(lambda name: _python('-m', name, '--help'), [module], 5):.2f} s")


def _python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout


if __name__ == "__main__":
    sections = {
        section.__name__: section
        for section in (solvers, environments, traffic, decisions, wider, scaling, largest, startup)
    }
    print(hardware(), time.strftime("%Y-%m-%d"))
    with threadpool_limits(1):
        for chosen in sys.argv[1:] or sections:
            print(f"\n## {chosen}", flush=True)
            sections[chosen]()
