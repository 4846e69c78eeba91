"""The records of calibration maneuvers in Level-1 products."""
