format_version: 1
title: Ammonium and nitrate, by stick-breaking mixtures
paper: speciation

data:
  simulated: speciation-simulated
  observed: csn-north-east-2007
  archive: epa-speciation-2007
outcomes: [ammonium, nitrate]
transform: log
# The paper's quadratic trend. It is fitted with each model, so that no held-out value helps to estimate it.
covariates: [east, north, east2, north2, east_north]
crs: "+proj=merc +lat_ts=40 +lon_0=-90 +datum=WGS84 +units=km"
chains: {quick: 1, full: 2}
priors:
  tau2: inverse_gamma(shape=0.1, scale=0.1)
# The paper rescales the map to the unit square. We keep km, and the models' default priors do the rescaling:
# with L the longer side of the network, the mean log bandwidth is normal(log L - 2, 1) and every range over
# the knots is uniform(0, L). The simulation study below is on the unit square, and spells these out.

analyses:
  separable:
    model: separable
    priors:
      T: inverse_wishart(df=2.1, scale=0.1)
      # The paper's 1 / phi is uniform(0, L). This makes it exponential with mean L.
      phi:
        simulated: inverse_gamma(shape=1, scale=0.00022)
        observed: inverse_gamma(shape=1, scale=0.00067)
        archive: inverse_gamma(shape=1, scale=0.00022)
    warmup: {quick: 50, full: 300}
    draws: {quick: 50, full: 1000}
  kernel-convolution:
    model: kernel-convolution
    priors:
      sigma2: &vague inverse_gamma(shape=0.01, scale=0.01)
      sigma2_bandwidth: *vague
    set: {knots: {quick: 64, full: 225}}
    warmup: {quick: 50, full: 500}
    draws: {quick: 50, full: 3000}
  stationary-stick-breaking:
    model: stationary-stick-breaking
    priors:
      T: inverse_wishart(df=2.1, scale=0.1)
    set: {components: 225, kernel: uniform, kernels: shared, sweeps: {quick: 3, full: 10}}
    warmup: {quick: 40, full: 300}
    draws: {quick: 60, full: 1200}
  stick-breaking:
    model: stick-breaking
    set: {components: 225, kernel: uniform, kernels: shared, sweeps: {quick: 3, full: 10}}
    warmup: {quick: 40, full: 300}
    draws: {quick: 60, full: 1200}
    sensitivity:
      quick:
        gaussian: &gaussian {set: {kernel: gaussian}}
        more: &more {set: {components: 400}}
        gaussian-more: &both {set: {kernel: gaussian, components: 400}}
      full:
        gaussian: *gaussian
        more: *more
        gaussian-more: *both
        finer-knots: {set: {knots: 400}}
        lognormal:  # lognormal(0, 1) on the unit square
          priors:
            rho_U: &lognormal
              simulated: lognormal(mean=8.4, sd=1)
              observed: lognormal(mean=7.3, sd=1)
              archive: lognormal(mean=8.4, sd=1)
            rho_A: *lognormal
            rho_bandwidth: *lognormal

summaries:
  maps:
    function: speciation.summaries.maps
    analyses:
      quick: [stick-breaking, stick-breaking.gaussian, stick-breaking.more, stick-breaking.gaussian-more]
      full: [stick-breaking, stick-breaking.gaussian, stick-breaking.more, stick-breaking.gaussian-more,
             stick-breaking.finer-knots, stick-breaking.lognormal]
    cells: {quick: 40, full: 80}
    draws: {quick: 30, full: 300}
  cv-gaussian:
    function: speciation.summaries.cross_validation
    analyses: [separable, kernel-convolution]
    warmup: {quick: 20, full: 200}
    draws: {quick: 30, full: 800}
  cv-mixtures:
    function: speciation.summaries.cross_validation
    analyses: [stationary-stick-breaking, stick-breaking]
    warmup: {quick: 30, full: 150}
    draws: {quick: 40, full: 450}

  # The simulation study. It uses none of the data above, so every source shares its results.
  batch-1:
    function: &batch speciation.simulation.batch
    designs: {quick: [1, 2, 3, 4], full: [1, 2]}
    replicates: {quick: [1, 2], full: [1, 2, 3, 4, 5]}
    side: {quick: 10, full: 15}
    models: &models
      separable:
        chains: 1
        warmup: {quick: 20, full: 60}
        draws: {quick: 20, full: 120}
        priors:
          tau2: &nugget inverse_gamma(shape=0.1, scale=0.1)
          T: inverse_wishart(df=2.1, scale=0.1)
          phi: inverse_gamma(shape=1, scale=1)
      kernel-convolution:
        chains: 1
        warmup: {quick: 20, full: 60}
        draws: {quick: 40, full: 180}
        set: {knots: {quick: 100, full: 225}}
        priors:
          tau2: *nugget
          sigma2: *vague
          nu: uniform(low=0, high=10)
          log_bandwidth: &bandwidth normal(mean=-2, sd=1)
          sigma2_bandwidth: *vague
          rho_bandwidth: &range uniform(low=0, high=1)
      stationary-stick-breaking:
        chains: 1
        warmup: {quick: 20, full: 100}
        draws: {quick: 40, full: 220}
        set: {components: {quick: 100, full: 225}, kernel: uniform, kernels: shared, sweeps: 5}
        priors:
          tau2: *nugget
          T: inverse_wishart(df=2.1, scale=0.1)
          log_bandwidth: *bandwidth
          a: &shape uniform(low=0, high=10)
          b: *shape
      stick-breaking:
        chains: 1
        warmup: {quick: 20, full: 100}
        draws: {quick: 40, full: 260}
        set:
          components: &size {quick: 100, full: 225}
          knots: *size
          kernel: uniform
          kernels: shared
          sweeps: 5
        priors:
          tau2: *nugget
          log_bandwidth: *bandwidth
          a: *shape
          b: *shape
          rho_bandwidth: *range
          rho_A: *range
          rho_U: *range
  batch-2: {full: {function: *batch, models: *models, designs: [3, 4], replicates: [1, 2, 3, 4, 5]}}
  batch-3: {full: {function: *batch, models: *models, designs: [1, 2], replicates: [6, 7, 8, 9, 10]}}
  batch-4: {full: {function: *batch, models: *models, designs: [3, 4], replicates: [6, 7, 8, 9, 10]}}
  batch-5: {full: {function: *batch, models: *models, designs: [1, 2], replicates: [11, 12, 13, 14, 15]}}
  batch-6: {full: {function: *batch, models: *models, designs: [3, 4], replicates: [11, 12, 13, 14, 15]}}
  batch-7: {full: {function: *batch, models: *models, designs: [1, 2], replicates: [16, 17, 18, 19, 20]}}
  batch-8: {full: {function: *batch, models: *models, designs: [3, 4], replicates: [16, 17, 18, 19, 20]}}
  batch-9: {full: {function: *batch, models: *models, designs: [1, 2], replicates: [21, 22, 23, 24, 25]}}
  batch-10: {full: {function: *batch, models: *models, designs: [3, 4], replicates: [21, 22, 23, 24, 25]}}

  # Remove the #s to refit a fifth of the data sets with chains twice as long. The report then compares them.
  # doubled-1: {function: *batch, models: *models, designs: [1], replicates: [1, 2, 3, 4, 5], lengthen: 2}
  # doubled-2: {function: *batch, models: *models, designs: [2], replicates: [1, 2, 3, 4, 5], lengthen: 2}
  # doubled-3: {function: *batch, models: *models, designs: [3], replicates: [1, 2, 3, 4, 5], lengthen: 2}
  # doubled-4: {function: *batch, models: *models, designs: [4], replicates: [1, 2, 3, 4, 5], lengthen: 2}
