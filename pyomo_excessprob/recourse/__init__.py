"""One rank's scenarios: their LPs and MILPs, their cuts, and the evaluation of a first stage."""
