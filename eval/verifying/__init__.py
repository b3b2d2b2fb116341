"""Checking and scoring solutions that were made anywhere. See docs/suites.md."""
