# Masui and Sato's well, second excited state, from a trial function without nodes
# Exact: -1.980453 MeV. The paper: -2.03 ± 0.14.
system:
  dimensions: 1
  particles: 1          # a single particle feels the potential at its distance from the origin
  mass: 940             # MeV/c²; or give hbar2_over_m
potential:              # a list of terms, which are summed
  - {form: exponential, strength: -69.3, exponent: 0.711}
state: 1                # the second even level; with a given grid, the root in the grid is the answer
method: cancellation
trial: {form: gaussian, width: 10.0}
walkers: 100000
iterations: 9           # this trial function is far from the state, so the fraction is longer
energy_grid: {start: -2.31, stop: -1.71, points: 5}
seeds: {count: 16}
