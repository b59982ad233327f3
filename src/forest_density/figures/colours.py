"""Okabe and Ito's colours, which stay distinct under colour blindness."""

BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PINK = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8C8C8C"
PALE = "#CCCCCC"
DARK = "#404040"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
# For modules. The first ten are Paul Tol's, which also stay distinct; so many more cannot, so a number goes with each.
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
    "#0077BB",
    "#CC3311",
    "#66AA22",
    "#663300",
    "#EE3377",
    "#225555",
    "#9988DD",
    "#BB8866",
    "#111111",
    "#6699AA",
)
