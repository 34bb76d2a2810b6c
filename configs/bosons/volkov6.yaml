# 6 identical particles with the Volkov potential
system: {particles: 6, hbar2_over_m: 41.47}
potential: volkov
target_error: 0.003
