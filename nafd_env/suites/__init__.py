"""Frozen test networks with their best-known solutions. See docs/suites.md."""
