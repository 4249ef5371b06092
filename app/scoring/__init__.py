"""Scores of a forecast, and the baselines that stand beside them."""
