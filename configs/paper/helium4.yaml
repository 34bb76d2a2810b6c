# ⁴He with the paper's trial functions and three iterations, in about five minutes
# The paper: -29.88 ± 0.59 MeV. Exact: -30.418 MeV. Three iterations leave a truncation.
system: {particles: 4, hbar2_over_m: 41.47}   # identical, and symmetric in space
potential:                                    # Volkov's, between every pair
  - {form: gaussian, strength: -83.34, range: 1.60}
  - {form: gaussian, strength: 144.86, range: 0.82}
method: cancellation
weights: mixture        # or literal, the paper's formula; or none, for independent walkers
trial:
  form: gaussian
  width: 3.0            # b of F0
  left_width: 4.5       # b of f
  core: {depth: 0.11, exponent: 2.0}   # each pair has a factor [1 - depth exp(-exponent r²)]²
iterations: 3
energy_grid: [-32.0, -30.0, -28.0]     # a list will do too
walkers: 10000          # the cost of a seed grows as the square of this
seeds: {count: 300}
