"""From the plays so far to the next drive: arrays in, arrays out."""
