# A pendulum balanced upright on a cart, which is unstable. M is the cart's mass, m the bob's, l the rod's length
# and b the cart's friction.
/**:
  ros__parameters:
    system:
      constants: {M: 1.0, m: 0.2, l: 0.5, b: 0.1, g: 9.81}
      states:
        position:
          rate: velocity
          min: -1.0
          max: 1.0
          initial: -0.5
          unit: m
        velocity:
          rate: (force - b*velocity + m*sin(angle)*(l*spin^2 - g*cos(angle))) / (M + m*sin(angle)^2)
          min: -2.0
          max: 2.0
          initial: 0.0
          unit: m/s
        angle:
          rate: spin
          min: -0.5
          max: 0.5
          initial: 0.15
          unit: rad
        spin:
          rate: ((M + m)*g*sin(angle) - cos(angle)*(force - b*velocity + m*l*spin^2*sin(angle))) / (l*(M + m*sin(angle)^2))
          min: -4.0
          max: 4.0
          initial: 0.0
          unit: rad/s
      inputs:
        force: {min: -10.0, max: 10.0, initial: 0.0, unit: "N"}
    reference: {position: 0.5}
    controller:
      sample_time: 0.02
    plant:
      duration: 6.0
