def clipped_channels(h): return []
