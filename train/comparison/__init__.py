"""`compare`: rank rules across the traders who fit the data."""
