"""The option EF: a MILP solver on the extensive form, in place of the search."""
