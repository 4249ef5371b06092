"""Keras 3 networks and their layers.

Import this package before `keras.saving.load_model`, so that Keras knows the classes.
"""

from keras_models.forecaster import Forecaster
from keras_models.registry import NETWORKS
from keras_models.spec import DataSpec, TrainingData

__all__ = ["NETWORKS", "DataSpec", "Forecaster", "TrainingData"]
