# The first excited state of 3 identical particles in a deep Gaussian potential
system: {particles: 3, hbar2_over_m: 41.47}
potential:
  - {form: gaussian, strength: -120, range: 1.6}
state: 1                # levels of one symmetry are counted from 0
target_error: 0.005
