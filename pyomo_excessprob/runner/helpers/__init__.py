"""Helper processes, which share the scenarios on one machine as MPI's ranks do."""
