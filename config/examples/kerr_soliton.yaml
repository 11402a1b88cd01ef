title: A cavity soliton and its dispersive wave
equation:
  Delta: 8
  eta: -1
  F: 3
  symbol: 0.1j * k^3  # third-order dispersion
domain: {interval: [-10, 10], points: 256, boundary: periodic}
initial: {expression: 0.05 - 0.38j + (3.4 + 2.2j) * sech(2.8*x)}
time: {end: 30, step: 0.002}
output: {every: 0.1}
observables: {spectrum_bins: 128}
trust: {edge_level: 0.1}  # the wave goes right round the ring, as it does in a resonator
