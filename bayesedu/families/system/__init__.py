"""One to six recursive equations with correlated errors: selection, treatment and instruments.

    latent[j] = x[j]'b[j] + q[j]'u[group] + e[j]
    outcome[j] = the latent, clipped to its limits or put in its bracket; or the level that it falls in

x[j] may hold earlier outcomes, and outcome[j] is seen only where its condition holds. The errors are
e = L n, for independent n of unit variance. Each n[j] is normal, or a mixture of normals; the mixtures
come last in the lower triangular L, so that they touch no equation with a normal error.
"""

from .model import EquationSystem as EquationSystem
