"""Weave: our own model, and the default."""
