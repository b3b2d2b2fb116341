"""Data sets for supervised learning: drawn networks, with an agent's decisions. See docs/data-sets.md."""
