"""A whole market around any feedback protocol, where a rating's worth emerges from trade."""
