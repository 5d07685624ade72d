"""A whole run: build the scenarios, presolve, search, and summarise."""
