"""SNAS4MTF: Chen et al., "Scale-Aware Neural Architecture Search", 2021."""
