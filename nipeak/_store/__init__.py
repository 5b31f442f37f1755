"""Saved results. ``docs/outputs.md`` specifies the format."""
