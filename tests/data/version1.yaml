# Made version1.h5, which must never be made again: it stands for the files that users already have.
system: {particles: 2, hbar2_over_m: 41.47}
potential: volkov
walkers: 256
iterations: 1
seeds: [1, 2]
store_walkers: 4
