"""What the commands return, as plain data. `reporting` words it."""
