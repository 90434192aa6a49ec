"""Iterating a drive until the rig reproduces its target."""
