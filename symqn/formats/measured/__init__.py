"""CSV files of measurements: an accounting log, or a table of devices."""
