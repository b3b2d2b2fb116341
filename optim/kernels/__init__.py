"""Compiled kernels of the native back end. Nothing here is public."""
