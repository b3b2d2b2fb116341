"""Agents that need no training: rules, search and the paper's algorithms."""
