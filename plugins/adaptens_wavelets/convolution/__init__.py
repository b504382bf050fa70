"""The factor "convolution": the integral of k(x - y) v(y) dy, for a narrow or singular k.

`kernel` holds k on dyadic cells, `levels` turns that into matrices between cells of one size,
`image` applies them on an adaptive tree, and `spectrum` bounds the operator. All of them work in
relative positions, with x and y in [0, 1], and with a kernel of L1 norm about 1.
"""
