# Masui and Sato's well, first excited state, by their method
# Exact: -10.551075 MeV. The paper: -10.6 ± 0.1.
system:
  dimensions: 1
  particles: 1          # a single particle feels the potential at its distance from the origin
  mass: 940             # MeV/c²; or give hbar2_over_m
potential:              # a list of terms, which are summed
  - {form: exponential, strength: -69.3, exponent: 0.711}
parity: odd             # the trial function becomes x exp(-x²/2b²)
method: cancellation
trial: {form: gaussian, width: 3.0}
walkers: 70000
iterations: 7
energy_grid: {start: -10.96, stop: -10.16, points: 5}
seeds: {count: 16}
