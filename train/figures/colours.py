"""Okabe and Ito's palette, which colour-blind readers can tell apart."""

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#F0E442", "#999999")
BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW, GREY = PALETTE
