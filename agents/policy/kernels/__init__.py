"""The policy networks, compiled for deciding. `layers.py` defines them for training; a test holds the two equal."""
