# 2 identical particles with the Volkov potential
system: {particles: 2, hbar2_over_m: 41.47}
potential: volkov
target_error: 0.0001
