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
# For modules: Paul Tol's muted and vibrant colours, which also stay distinct.
MODULE_COLOURS = (
    "#CC6677",
    "#332288",
    "#DDAA33",
    "#117733",
    "#33BBEE",
    "#882255",
    "#44AA99",
    "#EE7733",
    "#AA4499",
    "#999933",
)
