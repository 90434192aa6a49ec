"""Shortening a record without losing its damage."""
