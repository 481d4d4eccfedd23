"""Step 2: each reading gets the sensor's position, and loses the platform's field."""
