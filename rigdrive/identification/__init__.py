"""From noise and its recordings to the FRF of a rig."""
