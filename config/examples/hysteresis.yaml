title: Hysteresis between a soliton and nothing
extends: pulsating_soliton.yaml
time: {end: 200, step: 0.02}
output: null
observables: null
equation:
  forcing: 0.03 * sech(x)  # a weak pump, from which a pulse can grow again
sweep:
  equation.epsilon: {from: 0.1, to: 0.55, step: 0.025}
  continuation: equation.epsilon
figures:
  observables: [mass, max_abs]
