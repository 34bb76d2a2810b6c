# ²H with the Minnesota potential
system:
  nucleons: {protons: 1, neutrons: 1}
  hbar2_over_m: 41.47
potential: minnesota    # mcfqmc check prints the terms that the name stands for
target_error: 0.003
