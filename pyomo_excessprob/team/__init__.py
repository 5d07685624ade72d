"""Ranks without MPI: helper processes on this machine, which share the scenarios as ranks do."""
