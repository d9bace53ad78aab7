"""Session files: reading, ordering, writing, simulating and importing them."""
