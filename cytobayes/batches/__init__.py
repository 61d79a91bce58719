"""Many files, channels and days at once."""
