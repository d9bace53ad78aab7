"""Sessions fed to a decoder: the plan, calibration in spans, and scoring."""
