# A potential as a formula: the 1/cosh² well, whose levels are -(8 - n)²/2
units: {energy: E0, length: a}   # labels only; any consistent units will do
system: {dimensions: 1, particles: 1, hbar2_over_m: 1}
potential:
  - {form: formula, expression: -36 / cosh(r)^2}
parity: odd             # level n has the parity of n, and state n // 2
state: 2                # so this is n = 5
target_error: 0.001
