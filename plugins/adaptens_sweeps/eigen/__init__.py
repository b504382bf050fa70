"""Sweeps for the lowest eigenpairs.

The k vectors share all cores but the current one, which has a further axis that numbers them. Each
step finds the k lowest eigenvectors of that core's local problem, and hands the further axis on.
So an excitation of one mode can give way to a lower one of another, which it cannot if the vectors
are found one by one. This is the block train of Dolgov, Khoromskij, Oseledets and Savostyanov, with
the enrichment that Kressner, Steinlechner and Uschmajew gave it.
"""
