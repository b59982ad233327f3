"""Okabe and Ito's colours, which stay distinct under colour blindness."""

BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PINK = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8C8C8C"
DARK = "#404040"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
