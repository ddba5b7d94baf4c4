# Wood and Berry's methanol and water column, in deviations from its working point.
# Each input reaches each product through a first-order lag with its own dead time. A sensor sees the sum of two paths.
/**:
  ros__parameters:
    system:
      states:
        top_by_reflux:
          rate: (12.8*delay(reflux, 60) - top_by_reflux) / 1002
          min: -10.0
          max: 10.0
          initial: 0.0
          measured: false
        top_by_steam:
          rate: (-18.9*delay(steam, 180) - top_by_steam) / 1260
          min: -10.0
          max: 10.0
          initial: 0.0
          measured: false
        bottom_by_reflux:
          rate: (6.6*delay(reflux, 420) - bottom_by_reflux) / 654
          min: -10.0
          max: 10.0
          initial: 0.0
          measured: false
        bottom_by_steam:
          rate: (-19.4*delay(steam, 180) - bottom_by_steam) / 864
          min: -10.0
          max: 10.0
          initial: 0.0
          measured: false
      outputs:
        top: {value: top_by_reflux + top_by_steam, min: -3.0, max: 3.0, unit: "%"}
        bottom: {value: bottom_by_reflux + bottom_by_steam, min: -3.0, max: 3.0, unit: "%"}
      inputs:
        reflux: {min: -0.5, max: 0.5, initial: 0.0, unit: lb/min}
        steam: {min: -0.5, max: 0.5, initial: 0.0, unit: lb/min}
    reference: {top: 1.0, bottom: 0.0}
    controller:
      sample_time: 60.0
    plant:
      duration: 7200.0
