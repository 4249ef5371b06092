"""The parts of `pipelines.stream`. Start at `job`; `steps` decides when a forecast is due."""
