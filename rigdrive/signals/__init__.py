"""Time histories, units, filters and conditioning."""
