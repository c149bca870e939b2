"""Curves, instruments, quotes and files. Nothing here knows a model."""
