"""The nodes of the branch-and-bound tree."""
