"""What `compare` stands on: the traders who fit the data, and the ranking of rules across them."""
