# The triton with Argonne v8′. This takes about a minute
system: {nucleons: {protons: 1, neutrons: 2}, hbar2_over_m: 41.47108}
potential: [{preset: av8p, coulomb: false}]
target_error: 0.002
