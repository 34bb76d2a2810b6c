# Masui and Sato's well, ground state, by their method
# Exact: -38.688517 MeV. The paper: -38.8 ± 0.1.
system:
  dimensions: 1
  particles: 1          # a single particle feels the potential at its distance from the origin
  mass: 940             # MeV/c²; or give hbar2_over_m
potential:              # a list of terms, which are summed
  - {form: exponential, strength: -69.3, exponent: 0.711}
method: cancellation    # the paper's walk; leave this out for the far more precise residual walk
trial: {form: gaussian, width: 3.0}   # F0 = f = exp(-x²/2b²), with b in fm
walkers: 20000          # N, for each seed
iterations: 7           # the fraction ends at x_7
energy_grid: {start: -39.5, stop: -37.9, points: 5}   # where Ω(E) is sampled
seeds: {count: 16}      # independent repeats, which give the error
