"""Only the models, checkpoints and recorded specs of earlier releases need the code in this package."""
