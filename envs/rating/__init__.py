"""The rating game of Klein et al. (2009) and Resnick and Zeckhauser (2002)."""
