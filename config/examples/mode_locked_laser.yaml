title: A laser with saturated gain locks its modes
parameters: {g0: 0.6, saturation: 1}
equation:  # Haus's master equation: x is the time within a round trip, and t counts round trips
  alpha1: 0.1
  beta1: 0.5
  alpha2: -0.2
  alpha3: 0.08
  beta3: 1
  term: g0 / (1 + integral(abs(u)^2)/saturation) * u
domain: {interval: [-15, 15], points: 192, boundary: periodic}
initial: {expression: 0.01 * exp(-x^2/40), noise: {amplitude: 0.001}}
time: {method: if4, end: 400, step: 0.02}
output: {every: 1}
observables:
  custom: {gain: g0 / (1 + integral(abs(u)^2)/saturation)}
figures: {observables: [gain, max_abs, pulse_width]}
