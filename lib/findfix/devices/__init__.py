"""Device protocols as pure codecs, and the links that carry their bytes."""
