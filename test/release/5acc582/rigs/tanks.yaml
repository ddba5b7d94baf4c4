# Two tanks. The simulated ones have other valves, a weaker pump, a lag and noise that the model lacks, and a leak.
/**:
  ros__parameters:
    system:
      constants: {A: 0.015, c12: 2.5e-5, c2R: 2.5e-5, g: 9.81}
      states:
        x1:
          rate: (u - c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2))) / A
          min: 0.0
          max: 0.6
          initial: 0.26
          unit: m
          label: Upper tank
        x2:
          rate: (c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2)) - c2R*sqrt(2*g*x2)) / A
          min: 0.0
          max: 0.6
          initial: 0.13
          unit: m
          label: Lower tank
      inputs:
        u: {min: 0.0, max: 2.0e-4, initial: 4.0e-5, unit: m^3/s, label: Pump}
    reference: {x2: 0.2}
    controller: {sample_time: 1.0, data_timeout: 60.0, latch_faults: true}
    run: {memory: memory}
    plant:
      constants: {c12: 3.25e-5, c2R: 2.0e-5}
      gain: {u: 0.75}
      lag: {u: 4.0}
      noise: {x1: 0.001, x2: 0.001}
    schedule:
      down: {time: 250.0, reference: {x2: 0.12}}
      up: {time: 500.0, reference: {x2: 0.24}}
      back: {time: 750.0, reference: {x2: 0.18}}
      leak: {time: 1000.0, disturbance: {x2: -5.0e-4}}
      later: {time: 1600.0, reference: {x2: 0.22}}
