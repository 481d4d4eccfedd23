"""Step 2: each reading gets the sensor's position, loses the platform's field, and joins a pass."""
