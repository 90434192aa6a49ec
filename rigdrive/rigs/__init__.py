"""Profiles, limits, connections and the simulator."""
