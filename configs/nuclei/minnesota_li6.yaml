# ⁶Li with the Minnesota potential. This takes about eight minutes on one core
system: {nucleons: {protons: 3, neutrons: 3}, hbar2_over_m: 41.47}
potential: minnesota
target_error: 0.05
