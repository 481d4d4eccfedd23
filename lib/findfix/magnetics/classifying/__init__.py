"""Step 6: the list of targets, and of the anomalies that are not targets."""
