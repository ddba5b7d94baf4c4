/**:
  ros__parameters:
    system:
      constants: {R: 0.02, L: 2.0e-5, k: 0.16, J: 0.02, b: 0.01}
      states:
        current: {rate: (volts - R*current - k*speed)/L, min: -200, max: 200, initial: 0}
        speed: {rate: (k*current - b*speed)/J, min: -400, max: 400, initial: 0}
      inputs:
        volts: {min: -60, max: 60, initial: 0}
    reference: {speed: 200}
    controller: {sample_time: 0.001}
    plant: {duration: 0.5}
