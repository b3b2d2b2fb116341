"""What a comparison reports of traffic: delay, user-perceived throughput and energy, over all files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nafd_env.tasks.queues import Queues


def finished_files(queues: Queues) -> list[tuple[int, float]]:
    """The user and the delay, in steps, of each file that the first episode's last step finished."""
    return [(user, queues.delays[0, user, i]) for user, count in enumerate(queues.finished[0]) for i in range(count)]


def of_episode(
    queues: Queues, steps: Sequence[dict[str, Any]], num_dl: int, bits: float, seconds: float
) -> dict[str, Any]:
    """Each file's delay and throughput. An unfinished one counts its time and bits so far, or starving would pay."""
    files = [(user, delay, 1.0) for step in steps for user, delay in step["delays"]]
    for user, count in enumerate(queues.files[0]):
        ages = len(steps) - np.roll(queues.arrived_at[0, user], -queues.first[0, user])[:count]
        # Those of the last step have had no chance.
        files += [(user, age, 0.0 if i else 1 - queues.remaining[0, user]) for i, age in enumerate(ages) if age > 1]
    user, delay, share = np.array(files).reshape(-1, 3).T
    throughput = np.round(share * bits / (delay * seconds) / 1e6, 2)
    return {
        "delay_ms": np.round(1e3 * seconds * delay, 2).tolist(),
        "throughput_dl": throughput[user < num_dl].tolist(),
        "throughput_ul": throughput[user >= num_dl].tolist(),
        "arrived": sum(step["arrived"].item() for step in steps),
        "dropped_files": sum(step["dropped"].item() for step in steps),
        "sent_mbit": float(sum(step["sent_bits"].sum() for step in steps)) / 1e6,
        "joules": seconds * sum(step["power_w"].item() for step in steps),
    }


def columns(episodes: Sequence[dict[str, Any]]) -> dict[str, float]:
    def total(key: str) -> float:
        return sum(episode[key] for episode in episodes)

    figures = {}
    for key, name, unit, tail in (
        ("delay_ms", "delay", "ms", 95),
        ("throughput_dl", "DL UPT", "Mbit/s", 5),
        ("throughput_ul", "UL UPT", "Mbit/s", 5),
    ):
        if len(values := np.concatenate([episode[key] for episode in episodes])):
            figures[f"{name} ({unit})"] = float(values.mean())
            figures[f"{tail}% {name}"] = float(np.percentile(values, tail))
    return figures | {
        "dropped (%)": 100 * total("dropped_files") / max(total("arrived"), 1),
        "power (W)": total("power_w") / len(episodes),
        "Mbit/J": total("sent_mbit") / (total("joules") or np.inf),
    }
