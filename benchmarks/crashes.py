"""Kill training and comparison at random moments, and cut their writes short: python benchmarks/crashes.py

POSIX only. After each blow, what was stored must load, and the run must go on from there.
"""

import random
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from nafd_agents import make_agent
from nafd_agents.policy.storage import load_tensors

BLOWS = 10
rng = random.Random(0)


def suffer(arguments: list[str], seconds: float, most_bytes: int | None) -> None:
    """With `most_bytes`, no file can grow beyond it, as on a full disk."""
    limit = (most_bytes or resource.RLIM_INFINITY,) * 2
    with subprocess.Popen(
        [sys.executable, "-B", "-m", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
    ) as process:
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            process.kill()
        message = process.communicate()[1].decode()
    assert "Traceback" not in message, message
    assert process.returncode == -9 or "File too large" in message, message


def batter(name: str, arguments: list[str], progress: Callable[[], int], size: Callable[[], int]) -> None:
    first = reached = progress()
    for blow in range(2 * BLOWS):
        if blow % 2:
            suffer(arguments, 30, rng.randint(size() // 2, size() + 2000))
        else:
            suffer(arguments, rng.uniform(0.5, 7), None)
        assert progress() >= reached
        reached = progress()
    print(f"{name}: {BLOWS} kills and {BLOWS} failed writes lost nothing; progress went from {first} to {reached}")


def training(folder: Path) -> None:
    flags = "--scenario small --validation-networks 5 --threads 1 --timesteps 512 --evaluations 100000 --out"
    subprocess.run([sys.executable, "-m", "nafd_train.ppo", *flags.split(), folder], check=True, capture_output=True)
    checkpoint = folder / "checkpoint.safetensors"

    def step() -> int:
        make_agent(folder)
        return load_tensors(checkpoint)[1]["timesteps"]

    resume = ["nafd_train.ppo", "--resume", str(folder), "--timesteps", "10000000"]
    batter("training", resume, step, lambda: checkpoint.stat().st_size)


def comparison(folder: Path) -> None:
    arguments = ["nafd_eval.compare", "--agents", "local-search", "--workers", "1", "--out", str(folder), "--networks"]
    subprocess.run([sys.executable, "-m", *arguments, "20"], check=True, capture_output=True)
    records = folder / "records.jsonl"
    batter(
        "comparison", [*arguments, "100000"], lambda: records.read_bytes().count(b"\n"), lambda: records.stat().st_size
    )
    subprocess.run([sys.executable, "-m", *arguments, "50"], check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        training(Path(scratch, "run"))
        comparison(Path(scratch, "results"))
