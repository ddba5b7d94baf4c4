/**:
  ros__parameters:
    system:
      definitions:
        excess: c - (0.1 + 0.004*T)
        birth: 2.0e3*max(excess, 0)^2
        growth: 8*max(excess, 0)
      states:
        m0: {rate: birth, min: 0, max: 1.0e4, initial: 10, measured: false}
        m1: {rate: growth*m0, min: 0, max: 1.0e6, initial: 100, measured: false}
        m2: {rate: 2*growth*m1, min: 0, max: 1.0e8, initial: 1200, measured: false}
        c: {rate: -2.0e-8*growth*m2, min: 0, max: 0.5, initial: 0.27}
      outputs:
        size: {value: m1/m0, min: 0, max: 100}
      inputs:
        T: {min: 0, max: 45, initial: 40}
    reference: {size: 15}
    controller: {sample_time: 1}
    plant: {duration: 60}
