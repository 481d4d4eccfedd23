"""Many embedded runs of one mission, over seeds and settings."""
