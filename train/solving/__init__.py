"""Find equilibria, through one interface for every game that has an exact check."""
