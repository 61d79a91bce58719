"""All the detectors of one instrument, from the same bead runs."""
