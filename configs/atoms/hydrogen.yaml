# Hydrogen 1s; --set state=1 gives 2s, and --set parity=odd gives 2p
units: {energy: hartree, length: bohr}
system: {particles: 1, hbar2_over_m: 1}
potential:
  - {form: coulomb, strength: -1}
target_error: 0.001
