# Every key of the simulator, of excitation and of a serial device. The run is open-loop, so no tuning shapes it.
/**:
  ros__parameters:
    system:
      constants: {area: 0.015, outlet: 2.5e-5, g: 9.81, tau: 30.0}
      states:
        level: {rate: (flow - outlet*sqrt(2*g*level)) / area, min: 0.0, max: 2.0, initial: 0.1, unit: m}
        warmth: {rate: (heat - warmth)/tau, min: -5.0, max: 5.0, initial: 0.0}
      inputs:
        flow: {min: 0.0, max: 2.0e-4, initial: 2.0e-5, unit: m^3/s, delay: 2.0}
        heat: {min: -1.0, max: 1.0, initial: 0.0}
    reference: {level: 0.4, heat: 0.5}
    controller: {sample_time: 2.0, method: excitation}
    excitation:
      hold: 20.0
      levels: 3
      seed: 7
      duration: 100.0
      inputs:
        flow: {steps: [1.0e-4, 4.0e-5, 8.0e-5, 0.0, 6.0e-5]}
        heat: {min: 0.25, max: 0.75}
    plant:
      constants: {outlet: 3.0e-5, hole: 0.0}
      rates:
        level: (flow - (outlet + hole)*sqrt(2*g*level)) / area
      initial: {level: 0.15}
      noise: {level: 0.002}
      delay: {flow: 5.0}
      disturbance: {level: 1.0e-4}
      loss: 0.1
      spikes: 0.05
      spike_size: 0.1
      seed: 3
      duration: 120.0
    schedule:
      leak: {time: 30.0, constants: {hole: 1.0e-5}}
      rain: {time: 61.0, disturbance: {level: 5.0e-4}}
      silence: {time: 80.0, dropout: 6.0}
    bridge:
      driver: serial
      device: rig_port
      baudrate: 57600
      parity: none
      stop_bits: 2
      boot_time: 0.0
      line_ending: lf
      heartbeat: {request: "HB {count}", reply: OK}
      channels:
        level: {request: "READ?", reply: "L={level} W={warmth}"}
        warmth: {request: "READ?", reply: "L={level} W={warmth}"}
        flow: {request: "PUMP {value}", reply: OK, decimals: 0, scale: 1.0e-7}
        heat: {request: "HEAT {value}"}
