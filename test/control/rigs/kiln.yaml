/**:
  ros__parameters:
    system:
      constants: {power: 5400, element_mass: 500, kiln_mass: 5000, contact: 10, loss: 2, room: 20}
      states:
        element: {rate: (power*duty - contact*(element - T))/element_mass, min: 0, max: 2000, initial: 20, measured: false}
        T: {rate: (contact*(element - T) - loss*(T - room))/kiln_mass, min: 0, max: 1300, initial: 20}
      inputs:
        duty: {min: 0, max: 1, initial: 0}
    reference: {T: 20}
    schedule:
      dry: {time: 600, ramp: 3600, reference: {T: 120}}
      fire: {time: 5400, ramp: 9000, reference: {T: 1100}}
    controller: {sample_time: 10, preview: true}
    plant: {duration: 18000}
