# A small oven that follows a solder profile. With `preview`, it heats ahead of each corner.
/**:
  ros__parameters:
    system:
      constants: {gain: 500.0, tau: 150.0, warm_up: 15.0, room: 25.0}
      states:
        element:  # the share of full heat that has reached the air
          rate: (duty - element) / warm_up
          min: 0.0
          max: 1.0
          initial: 0.25
          measured: false
        T:
          rate: (gain*element + room - T) / tau
          min: 0.0
          max: 260.0
          initial: 150.0
          unit: degC
      inputs:
        duty: {min: 0.0, max: 1.0, initial: 0.25}
    reference: {T: 150.0}
    schedule:
      soak: {time: 60.0, ramp: 90.0, reference: {T: 175.0}}
      peak: {time: 150.0, ramp: 60.0, reference: {T: 235.0}}
    controller:
      sample_time: 1.0
      preview: true
    plant:
      duration: 300.0
