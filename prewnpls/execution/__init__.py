"""Running jobs here or on a cluster, and keeping their checkpoints."""
