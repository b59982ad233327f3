"""All that the model files of earlier releases need. The main path knows nothing of it."""
