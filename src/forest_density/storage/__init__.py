"""The model file. Start at `model_file`."""
