"""Processes and the messages between them, with MPI or without."""
