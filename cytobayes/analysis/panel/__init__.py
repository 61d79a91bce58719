"""Several dyes in one sample: from single-stain controls to an interval for each dye in each event."""
