"""Readers and writers, one module for each outside format."""
