title: Raman scattering shifts a soliton to the red
# Silica, in units of the soliton's 100 fs. x is the retarded time, so k > 0 is red.
parameters: {share: 0.18, t1: 0.122, t2: 0.32, height: (t1^2 + t2^2) / (t1 * t2^2)}
equation:
  beta1: 0.5
  beta3: 1 - share
  term: 1j * share * u * convolve((x > 0) * height * exp(-x/t2) * sin(x/t1), abs(u)^2)
domain: {interval: [-20, 44], points: 384, boundary: periodic}
initial: {expression: sech(x)}
time: {method: if4, end: 80, step: 0.01}
output: {every: 0.4}
observables:
  custom: {shift: integral(imag(conj(u) * dx(u))) / integral(abs(u)^2)}
figures: {observables: [shift, pulse_centre]}
trust: {settles: false}
