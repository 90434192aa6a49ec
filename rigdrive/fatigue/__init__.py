"""Rainflow, damage, S-N curves, projections and mileage."""
