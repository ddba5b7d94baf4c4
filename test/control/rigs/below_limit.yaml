/**:
  ros__parameters:
    system:
      constants: {uptake: 0.01, action: 2.0e-4, clear: 0.02, made: 2.6}
      states:
        depot: {rate: dose - clear*depot, min: 0, max: 2000, initial: 50, measured: false}
        active: {rate: clear*(depot - active), min: 0, max: 2000, initial: 50, measured: false}
        level: {rate: made - uptake*level - action*active*level, min: 70, max: 400, initial: 130}
      inputs:
        dose: {min: 0, max: 30, initial: 1}
    reference: {level: 120}
    schedule:
      load: {time: 200, disturbance: {level: 4}}
      over: {time: 240, disturbance: {level: 0}}
    controller: {sample_time: 3}
    plant: {duration: 900, gain: {dose: 1.6}, lag: {level: 10}, noise: {level: 3}}
