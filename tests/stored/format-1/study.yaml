format_version: 1
title: A study with each kind of key
data: stations.csv
outcomes: [CO, NO]
covariates: [altitude]
coords: [x, y]
transform: log
holdout: 2
seed: 7
chains: 2
draws: {quick: 100, full: 1000}
warmup: 50
cv: {folds: 3, by: block, level: 0.9}
analyses:
  base:
    model: conditional-lmc
    priors:
      sigma2[NO]: inverse_gamma(shape=2, scale=1e-1)
    sensitivity:
      phi:
        - gamma(shape=2, rate=10)
      smooth: {set: {correlation: matern}}
  joint:
    model: lmc
