"""What all ranks know of a run: its objective, incumbent and bound."""
