"""Step 5: dipoles are fitted to all the passes near an anomaly."""
