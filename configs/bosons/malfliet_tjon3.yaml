# 3 identical particles with the Malfliet-Tjon V potential, which has a 1/r core
system: {particles: 3, hbar2_over_m: 41.47}
potential:
  - {form: yukawa, strength: 1458.05, exponent: 3.11}
  - {form: yukawa, strength: -578.09, exponent: 1.55}
target_error: 0.005
