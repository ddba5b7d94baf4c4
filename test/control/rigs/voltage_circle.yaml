/**:
  ros__parameters:
    system:
      constants: {R: 0.05, L: 1.0e-3, flux: 0.08, w: 1600}
      states:
        i_d: {rate: (v_d - R*i_d + w*L*i_q)/L, min: -100, max: 100, initial: 0}
        i_q: {rate: (v_q - R*i_q - w*L*i_d - w*flux)/L, min: -100, max: 100, initial: 0}
      outputs:
        v: {value: sqrt(v_d^2 + v_q^2), min: 0, max: 150, measured: false}
      inputs:
        v_d: {min: -150, max: 150, initial: 0}
        v_q: {min: -150, max: 150, initial: 128}
    reference: {i_d: 0, i_q: 40}
    controller: {sample_time: 1.0e-4}
    plant: {duration: 0.02}
