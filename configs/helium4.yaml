# ⁴He with the Volkov potential, to ±0.001 MeV
system: {particles: 4, hbar2_over_m: 41.47}
potential:
  - {form: gaussian, strength: -83.34, range: 1.60}
  - {form: gaussian, strength: 144.86, range: 0.82}
target_error: 0.001
