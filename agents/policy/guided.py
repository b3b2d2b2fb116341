"""A few solves around a policy's answer: to meet a floor that it missed, and to improve on it."""

from collections.abc import Callable, Iterator

import numpy as np

from nafd_agents.base import Agent
from nafd_agents.rules.search import Search, changed
from nafd_env.tasks.observation import DB_PER_UNIT, Observation
from nafd_optim import Network, Solution

_MOST_PROPOSALS = 32
_USER_JITTER_DB, _CROSS_JITTER_DB, _FLOOR_JITTER = 5.0, 6.0, 0.5
_COPIES_AT_ONCE = 4


class GuidedSearch(Search):
    """`logits` is the policy, and `seen` its observation of `network`, as a batch of one."""

    def __init__(
        self,
        agent: Agent,
        network: Network,
        budget: int,
        seen: Observation,
        logits: Callable[[Observation], np.ndarray],
    ) -> None:
        super().__init__(agent, network, budget)
        self._seen, self._policy, self._logits = seen, logits, logits(seen)[0]

    def meet_floors(self, retries: int) -> Solution:
        """The policy's answer, or the best of up to `retries` more while a floor is missed."""
        best, proposals = self.start(self._logits.argmax(axis=1)), self._proposals()
        for turn in range(retries):
            if best.feasible or self.spent:
                break
            ways = (proposals, self._repairs(best)) if turn % 2 else (self._repairs(best), proposals)
            untried = filter(None, (self.attempt(modes, None) for way in ways for modes in way))
            best = self.better(best, next(untried, None))
        return best

    def refine(self, best: Solution) -> Solution:
        """A quarter of the budget goes to answers for jittered copies, the rest to single changes in order of doubt."""
        if count := min(int(self._budget) // 4, _MOST_PROPOSALS):
            for modes in self._answers(count, np.random.default_rng(0)):
                best = self.better(best, self.attempt(modes, best))
        doubt = np.take_along_axis(self._logits, best.modes[:, None], axis=1) - self._logits
        ranked = np.argsort(np.where(doubt != 0, doubt, np.inf), axis=None, kind="stable")
        return self.descend(best, zip(*np.unravel_index(ranked, doubt.shape), strict=True))

    def _repairs(self, missed: Solution) -> Iterator[np.ndarray]:
        """Give the user that fell furthest short one more AP, strongest first."""
        network, user = self._network, np.concatenate([missed.shortfall_dl, missed.shortfall_ul]).argmax()
        gains, mode = np.hstack([network.beta_dl, network.beta_ul])[:, user], int(user < network.num_dl)
        for ap in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)].tolist():
            yield changed(missed.modes, ap, mode)

    def _proposals(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(1)
        for _ in range(_MOST_PROPOSALS // _COPIES_AT_ONCE):
            yield from self._answers(_COPIES_AT_ONCE, rng)

    def _answers(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """For copies with each user stronger or weaker, which move whole groups of APs, as flips cannot."""
        copies = {key: value.repeat(count, axis=0) for key, value in self._seen.items()}
        aps = self._network.num_aps
        for key in ("gain_dl", "gain_ul"):
            by_user = rng.normal(0, _USER_JITTER_DB / DB_PER_UNIT, (count, copies[key].shape[1] // aps))
            copies[key] += np.tile(by_user, aps)
        copies["gain_du"] += rng.normal(0, _CROSS_JITTER_DB / DB_PER_UNIT, copies["gain_du"].shape)
        copies["min_se"] *= rng.lognormal(0, _FLOOR_JITTER, (count, 2))
        return self._policy(copies).argmax(axis=2).astype(np.int8)
