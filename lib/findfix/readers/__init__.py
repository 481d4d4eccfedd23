"""Opens magnetometer and navigation files, telling each format from its content."""
