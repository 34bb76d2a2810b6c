# Six electrons in a two-dimensional quantum dot. It takes about two minutes
units: {energy: hartree, length: bohr}
system:
  dimensions: 2
  hbar2_over_m: 1
  particles: [{name: electron, count: 6, statistics: fermion, total_spin: 0}]
potential:
  - {form: coulomb, strength: 1}
  - {form: power, strength: 0.5, power: 2, acts_on: particles}
target_error: 0.003
