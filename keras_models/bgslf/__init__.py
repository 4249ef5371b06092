"""BGSLF: Chen et al., "Balanced Graph Structure Learning for Forecasting", 2022."""
