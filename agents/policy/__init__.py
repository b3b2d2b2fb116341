"""The learned policy: its features, layers and storage, and the agent that runs it."""
