"""Train policies that choose the modes of the access points, by reinforcement learning or by imitation."""

from nafd_train.training import TrainedRun, train

__all__ = ["TrainedRun", "train"]
