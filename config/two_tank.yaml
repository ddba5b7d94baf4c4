# The rig of Table 1 in "Physics-informed Gaussian Processes for Model Predictive Control of Nonlinear Systems"
# (Lepp, Tebbe and Besginow). A pump fills tank 1, which feeds tank 2, which drains.
# The controller keeps each level below `max`. A reading above `trip_max` stops the pump until a person resets it.
/**:
  ros__parameters:
    system:
      constants: {A: 0.015, c12: 2.5e-5, c2R: 2.5e-5, g: 9.81}
      states:
        x1:
          rate: (u - c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2))) / A
          min: 0.0
          max: 0.6
          trip_max: 0.65
          initial: 0.260958
          unit: m
          label: Tank 1
          topic: tank1/level
        x2:
          rate: (c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2)) - c2R*sqrt(2*g*x2)) / A
          min: 0.0
          max: 0.6
          trip_max: 0.65
          initial: 0.130479
          unit: m
          label: Tank 2
          topic: tank2/level
      inputs:
        u:
          min: 0.0
          max: 2.0e-4
          initial: 4.0e-5
          safe: 0.0
          unit: m^3/s
          label: Pump
          topic: pump/command
    reference: {x2: 0.293578}
    controller:
      sample_time: 1.0
    # Only the bridge reads this. Give it `host`, and change the registers and scales to your device's.
    bridge:
      driver: modbus_tcp
      heartbeat: {register: 1}
      channels:
        x1: {register: 0, scale: 1.0e-5}
        x2: {register: 1, scale: 1.0e-5}
        u: {register: 0, scale: 1.0e-8}
