# Every key of the paper's controller.
/**:
  ros__parameters:
    system:
      states:
        x: {rate: (u - x)/10, min: 0.0, max: 1.0, initial: 0.2}
      inputs:
        u: {min: 0.0, max: 1.0, initial: 0.2}
    reference: {u: 0.5}
    controller:
      sample_time: 1.0
      method: paper
      horizon: 10.0
      points: 10
      lengthscale: 5.0
      paper:
        deviation: 1.0
        band: 0.2
        present_variance: {x: 1.0e-8, u: 1.0e-8}
        limit_variance: {x: 0.01, u: 0.1}
        endpoint_variance: {x: 1.0e-6, u: 1.0e-6}
