"""A run apart from its learning: options, networks, scoring and its folder. Nothing here loads PyTorch."""
