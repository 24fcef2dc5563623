"""Reading and writing files: TOML, CSV, JMVA and JSON."""
