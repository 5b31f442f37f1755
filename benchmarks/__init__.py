"""Simulations and timings that regenerate the figures under docs/."""
