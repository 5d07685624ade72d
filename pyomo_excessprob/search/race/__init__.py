"""A MILP solver on the extensive form, which takes turns with the search."""
