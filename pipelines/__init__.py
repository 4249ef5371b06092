"""Apache Beam pipelines: readings in; TFRecords and forecasts out."""
