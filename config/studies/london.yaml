format_version: 1
title: Daily PM10, SO2, NO and CO at sites in London
paper: london

data:
  simulated: london-simulated
  observed: london-2019
  archive: ukair-london-1994-97
model: dynamic
outcomes:
  simulated: [PM10, SO2, NO, CO]
  observed: [PM10, PM2.5, NO, NO2]
  archive: [PM10, SO2, NO, CO]
covariates: [temp, temp2]
transform: log
# Successive draws are nearly independent, so these are enough.
draws: {quick: 200, full: 1000}
warmup: {quick: 100, full: 300}
cores: 1  # A chain takes about as long as starting its job.
priors:
  beta: normal(mean=0, sd=31.62)
  sigma2_v: inverse_gamma(shape=1, scale=0.01)
  W: inverse_wishart(df=4, scale=0.04)
  sigma2_m: inverse_gamma(shape=1, scale=0.01)
  phi: uniform(low=0.002565, high=0.1151)

analyses:
  # Section 3.1. The twelve fits of table 4 take this one's priors and run lengths.
  bloomsbury-pm10:
    data: &bloomsbury
      simulated: london-simulated
      observed: bloomsbury-1994-97
      archive: ukair-london-1994-97
    keep: [CLL2]
    outcomes: [PM10]
    priors:
      W: inverse_gamma(shape=1, scale=0.01)
      sigma2_m:  # One site has no site effect.
      phi:
    sensitivity:
      full:
        shape-0.5:
          priors:
            sigma2_v: inverse_gamma(shape=0.5, scale=0.0005)
            W: inverse_gamma(shape=0.5, scale=0.0005)
        shape-0.001:
          priors:
            sigma2_v: inverse_gamma(shape=0.001, scale=0.001)
            W: inverse_gamma(shape=0.001, scale=0.001)

  # Section 3.2
  pm10-independent:
    outcomes: [PM10]
    set: {site_effects: independent}
    priors:
      W: inverse_gamma(shape=1, scale=0.01)
      phi:
  pm10-spatial:
    outcomes: [PM10]
    priors:
      W: inverse_gamma(shape=1, scale=0.01)

  # Section 3.3
  bloomsbury:
    data: *bloomsbury
    keep: [CLL2]
    outcomes: [PM10, SO2, NO, CO]
    priors:
      sigma2_m:
      phi:
    sensitivity:
      full:
        W:  # Coefficients of variation and correlations of 0.75 and 0, 0.1 and 0.9, 0.75 and 0.9.
          - inverse_wishart(df=4, scale=2.25)
          - inverse_wishart(df=4, scale=[[0.04, 0.036, 0.036, 0.036], [0.036, 0.04, 0.036, 0.036], [0.036, 0.036, 0.04, 0.036], [0.036, 0.036, 0.036, 0.04]])
          - inverse_wishart(df=4, scale=[[2.25, 2.025, 2.025, 2.025], [2.025, 2.25, 2.025, 2.025], [2.025, 2.025, 2.25, 2.025], [2.025, 2.025, 2.025, 2.25]])

  # Section 4
  network:
  network-shared:
    set: {site_effects: shared}

  # Section 5 suggests it.
  network-ar1:
    set: {state: ar1}

summaries:
  single-series:
    function: london.summaries.single_series
    analyses: [bloomsbury-pm10, pm10-independent]
    sites: [CLL2, {simulated: BEX, observed: KC1, archive: BEX}]  # One from each analysis's data.
    outcomes: [PM10, SO2]
  levels:
    function: london.summaries.levels
    analyses: [bloomsbury-pm10, pm10-independent, pm10-spatial, bloomsbury, network]
    draws: {quick: 200, full: 1000}
  hidden:
    function: london.summaries.hidden
    analyses: {quick: [network], full: [network, network-ar1]}
    share: 0.1
    draws: {quick: 100, full: 500}
