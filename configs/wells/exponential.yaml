# The paper's well by the residual walk; --set parity=odd or --set state=1 for its other states
system:
  dimensions: 1
  particles: 1          # a single particle feels the potential at its distance from the origin
  mass: 940             # MeV/c²; or give hbar2_over_m
potential:              # a list of terms, which are summed
  - {form: exponential, strength: -69.3, exponent: 0.711}
target_error: 0.0001
