"""An experiment's settings, its file and its grids."""
