"""What happens to a tick, written once for every caller."""
