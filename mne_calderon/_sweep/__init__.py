"""A transfer as a function of conductivities.

Coils and electrodes have a polynomial each, and later solves start from the polynomial
so far. Each new term is measured by what it does to the probe dipoles of the solver's
check. The terms that are not yet computed are forecast from those below them and from
the known rate of convergence, and the largest are added first. Over wide ranges the
electrodes are solved more tightly, since the error of the strongest node would swamp
the weakest.
"""
