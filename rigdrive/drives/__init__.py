"""Making drives from finished drives: scaled, or one after the other."""
