"""Dividing a node in two."""
