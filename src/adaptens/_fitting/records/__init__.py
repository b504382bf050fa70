"""Records of NumPy callables, and what ball arithmetic proves about them.

`tracing` calls a function once, with objects that write down what is done to them. The result is a
`Record`: a formula in a few primitive operations, whose constants are the function's floats. The
other modules evaluate that formula on whole regions, with python-flint, so that every result
encloses the exact one.

Importing python-flint takes time, so `import adaptens` must not reach this folder.
"""
