"""The rules of each environment, written once for a batch of episodes."""
