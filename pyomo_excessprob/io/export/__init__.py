"""A problem in files that other solvers read."""
