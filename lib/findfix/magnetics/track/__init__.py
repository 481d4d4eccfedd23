"""The error of the track that the readings were placed with."""
