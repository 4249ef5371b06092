"""MTGNN: Wu et al., "Connecting the Dots", KDD 2020."""
