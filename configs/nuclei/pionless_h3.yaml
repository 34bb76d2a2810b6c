# ³H with pionless effective theory at Λ = 4/fm
system:
  nucleons: {protons: 1, neutrons: 2}
  hbar2_over_m: 41.47
potential: pionless    # mcfqmc check prints the terms that the name stands for
target_error: 0.03
