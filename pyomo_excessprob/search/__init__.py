"""Branch-and-bound over the first stage. It knows neither Pyomo nor mpi-sppy."""
