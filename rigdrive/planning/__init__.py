"""Duty cycles, mileage, schedules, and watching a running test."""
