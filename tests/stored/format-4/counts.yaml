format_version: 1
title: A count beside a sensor
data: means.csv  # Any file will do, since loading a study does not read it.
outcomes: [cases, PM10]
family: {cases: poisson, PM10: student}
size: {cases: people}
formula: sqrt(distance) + C(use)
analyses:
  plain: {model: lmc, set: {anisotropy: true}}
  daily: {model: space-time, priors: {df: 'gamma(shape=4, rate=1)'}}
