"""Layers that several networks share. Axis letters are those of `keras_models.network`."""
