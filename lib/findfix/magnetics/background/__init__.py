"""Step 3: the noise and the geology are learnt from the passes."""
