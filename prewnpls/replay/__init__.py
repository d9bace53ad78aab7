"""Sessions replayed through the learners: planning, calibration, scoring and the online decoder."""
