# An oven with a hidden element, a thermometer in kelvin, the air as a load, and a dead time.
/**:
  ros__parameters:
    system:
      constants: {gain: 1.0, quick: 10.0, slow: 40.0}
      states:
        element: {rate: (air + gain*power - element)/quick, min: 0.0, max: 200.0, initial: 20.0, measured: false}
        T: {rate: (element - T)/slow, min: 0.0, max: 150.0, initial: 20.0, measured: false}
      outputs:
        kelvin: {value: T + 273, min: 273.0, max: 423.0, noise: 0.05, at_least: air + 263}
      loads:
        air: {min: -10.0, max: 40.0, initial: 20.0}
      inputs:
        power: {min: 0.0, max: 100.0, initial: 0.0, delay: 3.0, at_most: 120 - air}
    reference: {kelvin: 333.0}
    controller: {sample_time: 1.0, data_timeout: 60.0}
