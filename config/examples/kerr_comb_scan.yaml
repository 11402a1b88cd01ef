title: A Kerr comb, as the pump is tuned through the resonance
parameters: {rate: 0.15, last: 8}
equation:
  eta: -1  # the Lugiato–Lefever equation, with anomalous dispersion
  F: 3
  term: -1j * min(-2 + rate*t, last) * u  # the detuning
domain: {interval: [-10, 10], points: 256, boundary: periodic}
initial: {noise: {amplitude: 0.001}}
time: {method: etdrk4, end: 120, step: 0.0025}
output: {every: 0.2}
observables:
  every: 0.1
  custom: {comb_power: integral(abs(u - integral(u)/20)^2)/20}
figures: {observables: [comb_power, max_abs]}
