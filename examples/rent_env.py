"""A new environment: every awake AP costs rent. From this folder:

nafd-train --env rent_env:Rent-v0 --rent 0.4 --out runs/rent
nafd-compare --env rent_env:Rent-v0 --rent 0.4 --agents strongest rent_env:nearest runs/rent
"""

import numpy as np

import nafd_env
from nafd_optim import Mode, Network


class RentTask(nafd_env.Task):
    """The sum SE, less the rent. Arrays have a row per episode, so this is the vector form too."""

    choices = 3  # UL, DL or sleep
    score_name = "SE less rent (bit/s/Hz)"
    reported = ("awake",)
    baselines = ("strongest", "rent_env:nearest")

    rent: float = nafd_env.option(0.3, "Per awake AP, in bit/s/Hz.")

    def rewards(self, outcomes, rows):
        return super().rewards(outcomes, rows) - self.rent * (outcomes.modes != Mode.SLEEP).sum(axis=1)

    def info(self, rows):
        return super().info(rows) | {"awake": np.count_nonzero(self.observe(rows)["modes"], axis=1)}


def nearest(network: Network) -> np.ndarray:
    """A baseline: only each user's two best APs are awake, in the direction that they hear best."""
    gains = np.hstack([network.beta_dl, network.beta_ul])
    awake = np.unique(gains.argsort(axis=0)[-2:])
    modes = np.full(network.num_aps, Mode.SLEEP)
    modes[awake] = gains[awake].argmax(axis=1) < network.num_dl
    return modes


nafd_env.register("Rent-v0", RentTask)
