# The rig of run.csv, the bag, fitted.yaml and trained.yaml. Its constants are guesses, and `plant` holds the truth.
/**:
  ros__parameters:
    system:
      constants: {gain: 0.6, tau: 25.0}
      states:
        level: {rate: (gain*flow - level)/tau, min: 0.0, max: 1.0, initial: 0.1, unit: m, topic: tank/level, trip_max: 1.1}
      inputs:
        flow: {min: 0.0, max: 2.0, initial: 0.2, unit: l/s, topic: pump/command}
    reference: {level: 0.5}
    controller: {sample_time: 1.0}
    plant:
      constants: {gain: 0.5, tau: 20.0}
      noise: {level: 0.001}
      duration: 80.0
    schedule:
      lower: {time: 40.0, reference: {level: 0.3}}
    bridge:
      driver: modbus_tcp
      channels:
        level: {register: 0, scale: 1.0e-4}
        flow: {register: 0, scale: 1.0e-4}
