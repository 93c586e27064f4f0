# A study is this one file. Its keys are the flags of `coregion fit`; those at the top apply to every analysis.
format_version: 1
title: An example on simulated stations

data: simulated-stations.csv  # Simulated. Put your own table here: a row per site, a column per outcome.
outcomes: [NO, NO2]           # In this model each outcome regresses on those before it.
transform: log
cv: {folds: 5, by: site}      # How the report ranks the analyses; `cv: false` skips that.

analyses:
  base:
    model: conditional-lmc    # The default priors adapt to the data's scale.
    sensitivity:              # Each alternative is fitted too, and the report shows what it changes.
      phi:
        - gamma(shape=2, rate=10)
  smooth:
    model: conditional-lmc
    set:
      correlation: matern
      smoothness: 1.5
