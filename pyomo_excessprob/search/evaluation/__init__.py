"""The value of a first stage under the run's objective."""
