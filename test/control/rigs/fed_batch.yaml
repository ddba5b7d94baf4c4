/**:
  ros__parameters:
    system:
      definitions: {growth: 0.02*S/(0.05 + S + S^2/5), dilution: feed/V}
      states:
        X: {rate: (growth - dilution)*X, min: 0, max: 3.7, initial: 1}
        S: {rate: -growth*X/0.5 - 0.004*X/1.2 + dilution*(200 - S), min: 0, max: 2, initial: 0.5}
        V: {rate: feed, min: 100, max: 150, initial: 120}
      inputs:
        feed: {min: 0, max: 0.2, initial: 0}
    reference: {S: 0.5}
    controller: {sample_time: 1}
    plant: {duration: 60}
