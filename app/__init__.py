"""What a person runs on prepared data: train and evaluate."""
