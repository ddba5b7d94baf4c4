/**:
  ros__parameters:
    system:
      constants: {area: 0.015, outlet: 2.0e-4}
      tables:
        pump: {x: [0, 100], y: [0, 2.0e-4]}
      states:
        level: {rate: (pump(u) - outlet*sqrt(level))/area, min: 0, max: 1, initial: 0.1}
      inputs:
        u: {min: 0, max: 100, initial: 0}
    reference: {level: 0.3}
    controller: {sample_time: 2}
