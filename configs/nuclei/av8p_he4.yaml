# ⁴He with Argonne v8′, the benchmark of Kamada et al. This takes about two minutes on one core
system: {nucleons: {protons: 2, neutrons: 2}, hbar2_over_m: 41.47108}
potential: [{preset: av8p, coulomb: false}]
target_error: 0.015
