"""From hydrophone samples to arrival times and changes of delay."""
