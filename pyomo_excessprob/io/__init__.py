"""SMPS, MPS and LP files, and the log."""
