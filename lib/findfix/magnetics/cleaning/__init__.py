"""Step 1: a sensor's raw samples become a clean field."""
