"""Running decisions and storing their results."""
