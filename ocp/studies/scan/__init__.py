"""Policies over a grid of values."""
