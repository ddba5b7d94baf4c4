# A heater whose model is right. Its snapshot was taken under a draught that comes and goes.
/**:
  ros__parameters:
    system:
      constants: {gain: 0.6, tau: 40.0}
      states:
        T: {rate: (gain*Q - T)/tau, min: 0.0, max: 80.0, initial: 30.0, noise: 0.02}
      inputs:
        Q: {min: 0.0, max: 100.0, initial: 50.0}
    reference: {T: 30.0}
    controller: {sample_time: 1.0}
