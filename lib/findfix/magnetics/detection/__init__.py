"""Step 4: matched filters find the anomalies along each pass."""
