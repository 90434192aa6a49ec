"""Rainflow, damage, S-N curves and projections."""
