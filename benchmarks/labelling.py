"""The rate and the memory of nafd-label: python benchmarks/labelling.py, on an idle machine, under Linux.

The agent's own rate is that of a process per core, which only decides for networks that are drawn already. It is
measured before and after each data set.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import mean_seconds, networks, publish

from nafd_agents import make_agent
from nafd_optim.threads import available_cores


def decisions_per_second(_: int) -> float:
    agent, drawn = make_agent("sca-fast"), networks(4000, stream="train")
    agent.warm_up(drawn[0])
    return 1 / mean_seconds(agent.act, drawn)


def own_rate() -> float:
    with ProcessPoolExecutor(available_cores()) as pool:
        return sum(pool.map(decisions_per_second, range(available_cores())))


def labelled(count: int) -> tuple[float, float, float]:
    """The whole command's seconds, its peak memory and its file's size, in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "nafd_eval.label", "--networks", str(count), "--out", f"{folder}/data.mat"]
        started, process = time.perf_counter(), subprocess.Popen(command)
        usage = os.wait4(process.pid, 0)[2]
        return time.perf_counter() - started, usage.ru_maxrss / 1e3, Path(folder, "data.mat").stat().st_size / 1e6


if __name__ == "__main__":
    cells, before = [["networks", "time", "a second", "of the agent's own rate", "peak memory", "file"]], own_rate()
    for count in (10_000, 100_000):
        (seconds, memory, size), after = labelled(count), own_rate()
        rates = f"{count / seconds:,.0f}", f"{count / seconds / ((before + after) / 2):.0%}"
        cells.append([f"{count:,}", f"{seconds:.0f} s", *rates, f"{memory:.0f} MB", f"{size:,.0f} MB"])
        before = after
    publish("benchmarks", "labelling", cells)
