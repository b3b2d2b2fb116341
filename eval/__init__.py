"""Evaluation commands: `compare`, `reproduce` and `solve`. Their command lines are the public interface."""

__all__: list[str] = []
