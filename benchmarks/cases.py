"""The comparisons behind docs/results.md, and how each is run and read."""

import json
import time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from common import networks

from nafd_agents import make_agent
from nafd_env.commands.atomic import write_json
from nafd_eval import compare
from nafd_optim import Network

SEARCH = "local-search"
_CROWD = {"num_aps": 20, "num_dl": 8, "num_ul": 8, "min_se": 0.5}
_BUDGETS = (2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 320, 384, 512, 1024)
_TIMED_NETWORKS, _TIMED_SECONDS = 100, 0.6


class Case(NamedTuple):
    scenario: str
    overrides: dict[str, Any] = {}  # noqa: RUF012
    objective: str = "se"
    count: int = 200
    learned: tuple[str, ...] = ("ppo", "ppo-search")
    """Each is also met by search at its own time."""
    others: tuple[str, ...] = ("strongest", "ppo@version=1", "ppo@budget=1")
    yardstick: str = SEARCH

    @property
    def flags(self) -> str:
        given = {"scenario": self.scenario, **self.overrides, "objective": self.objective, "networks": self.count}
        usual = {"scenario": "paper", "objective": "se", "networks": 200}
        return " ".join(f"--{key.replace('_', '-')} {v}" for key, v in given.items() if v != usual.get(key))


_PAPERS = ("greedy", "random", "greedy-sca", "fd", "strongest", "ppo@version=1", "ppo@budget=1")
ASSIGN = {
    "paper": Case("paper", others=(*_PAPERS, "sca:50")),
    "large": Case("large"),
    "200 APs": Case("large", {"num_aps": 200, "side_m": 1118}, count=30),
    "strict": Case("strict"),
    "crowded": Case("crowded"),
    "4 APs of 20 antennas": Case("paper", {"num_aps": 4, "antennas": 20}),
    "zf": Case("zf"),
    "umi": Case("umi"),
    "munich": Case("munich"),
    "etoile": Case("etoile"),
    "munich, crowded": Case("munich", _CROWD),
    "etoile, crowded": Case("etoile", _CROWD),
}
CASES = ASSIGN | {
    "EE": Case("paper", objective="ee", others=(*_PAPERS, "sca:20")),
    "max-min": Case("paper", objective="max-min", learned=("runs/max-min",), others=("strongest",)),
    "dense": Case("dense", count=20, learned=("runs/dense",), others=("strongest",), yardstick=f"{SEARCH}@restarts=0"),
}


def folder_of(name: str) -> Path:
    return Path("results/cases", "-".join(name.lower().replace(",", "").split()))


def rows_of(folder: Path, flags: str, against: str) -> dict[str, dict[str, Any]]:
    """Run what the folder lacks, and return its summary's rows."""
    if compare.main([*flags.split(), "--against", against, "--workers", "1", "--out", str(folder)]):
        raise SystemExit(f"nafd-compare {flags} failed")
    return {row["agent"]: row for row in json.loads((folder / "summary.json").read_text())["results"]}


@cache
def rows(name: str, against: str | None = None) -> dict[str, dict[str, Any]]:
    case = CASES[name]
    agents = dict.fromkeys(("hd", *case.others, "sca-fast", *case.learned, *equal_time(name).values(), case.yardstick))
    return rows_of(folder_of(name), f"{case.flags} --agents {' '.join(agents)}", against or case.yardstick)


def _seconds(agent: str, objective: str, cases: list[Network], limit: float) -> tuple[float, int]:
    """Per decision, and over how many networks: as many as fit in `limit`, and at least one."""
    made, count = make_agent(agent, objective), 0
    made.warm_up(cases[0])
    started = time.perf_counter()
    while count < len(cases) and (not count or time.perf_counter() - started < limit):
        made.act(cases[count])
        count += 1
    return (time.perf_counter() - started) / count, count


@cache
def seconds_of(name: str, agent: str) -> float:
    """Timed apart from the comparison, which may have shared the machine."""
    case = CASES[name]
    return _seconds(agent, case.objective, networks(_TIMED_NETWORKS, case.scenario, **case.overrides), _TIMED_SECONDS)[
        0
    ]


def equal_time(name: str) -> dict[str, str]:
    """For each learned agent, the least budget at which search takes as long, on validation networks."""
    path, case = Path("results/budgets", f"{folder_of(name).name}.json"), CASES[name]
    if not path.exists():
        cases, chosen = networks(_TIMED_NETWORKS, case.scenario, "validation", **case.overrides), {}
        for agent in case.learned:
            seconds, count = _seconds(agent, case.objective, cases, _TIMED_SECONDS)
            for budget in _BUDGETS:
                chosen[agent] = f"{SEARCH}@budget={budget}"
                if _seconds(chosen[agent], case.objective, cases[:count], float("inf"))[0] >= seconds:
                    break
        write_json(path, chosen)
    return json.loads(path.read_text())
