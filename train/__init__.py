"""Training commands: `ppo` and `imitate`. Their command lines are the public interface."""

__all__: list[str] = []
