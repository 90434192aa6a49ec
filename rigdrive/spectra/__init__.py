"""Distributions, extrapolation and block programs."""
