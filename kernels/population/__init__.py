"""The equations of a fish population, each once, beside its formula.

`survival` has deaths, ageing and the plus group, `catch` has Baranov's and Pope's equations, and
`recruitment` the stock-recruit curves. Every model, the advice and EqSim take them from here. Given
NumPy's arrays, those of `survival` and `catch` work in NumPy, so builders use them too.
"""
