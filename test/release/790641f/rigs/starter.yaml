# A starter rig: a heater that warms a block. Put in your own names, numbers and equations, then run
#   lodempc check FILE
#   lodempc simulate FILE --plot run.png
# With the log of a step test, `lodempc init LOG --inputs ... --outputs ...` writes the equations for you.
/**:
  ros__parameters:
    system:
      constants:
        room: 21.0
        gain: 0.7  # how far the temperature moves in the end, for each % of power
        tau: 80.0  # the time constant, in seconds
      states:  # what the rig stores; each is measured unless it says `measured: false`
        temperature:
          rate: (room + gain*power - temperature) / tau  # its change per second
          min: 0.0  # the controller keeps it within these limits, which also set its scale
          max: 100.0
          initial: 21.0
          unit: degC
          # trip_max: 110.0  # beyond this, the inputs go to `safe` and stay there
      inputs:  # what the controller commands
        power:
          min: 0.0
          max: 100.0
          initial: 0.0
          safe: 0.0  # the value when anything fails
          delay: 0.0  # the dead time, in seconds
          unit: "%"
    reference: {temperature: 45.0}
    controller:
      sample_time: 1.0  # seconds
    plant:
      duration: 300.0  # of `lodempc simulate`
