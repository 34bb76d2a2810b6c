# The helium atom: two species, one of them fixed
units: {energy: hartree, length: bohr}
system:
  hbar2_over_m: 1
  particles:
    - {name: nucleus, mass_ratio: .inf}
    - {name: electron, count: 2}      # symmetric in space: the spin singlet
potential:
  - {form: coulomb, strength: -2, between: [nucleus, electron]}
  - {form: coulomb, strength: 1, between: [electron, electron]}
target_error: 0.0003
