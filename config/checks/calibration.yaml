# Runs only when named: `snakemake --cores N calibration`, or `coregion run calibration`.
format_version: 1
title: Simulation-based calibration of every sampler
paper: calibration

summaries:
  conditional-lmc: &case
    function: calibration.ranks.of_case
    case: conditional-lmc
    replicates: {quick: 10, full: 100}
    warmup: {quick: 30, full: 80}
    draws: {quick: 30, full: 100}
  conditional-gaps: {<<: *case, case: conditional-lmc with gaps}
  conditional-neighbours: {<<: *case, case: conditional-lmc with neighbours}
  dynamic: {<<: *case, case: dynamic}
  dynamic-ar1: {<<: *case, case: dynamic ar1}
  dynamic-censored: {<<: *case, case: dynamic censored}
  space-time: &space-time {<<: *case, case: space-time, replicates: {quick: 4, full: 60}, warmup: 12, draws: 25}
  space-time-neighbours: {<<: *space-time, case: space-time with neighbours}
  space-time-censored: {<<: *space-time, case: space-time censored}
  space-time-extended: {<<: *space-time, case: space-time anisotropic and varying}
  lmc-extended: {<<: *case, case: lmc anisotropic and varying}
  lmc-extended-neighbours: {<<: *case, case: lmc anisotropic and varying with neighbours}
  separable: {<<: *case, case: separable}
  lmc: {<<: *case, case: lmc}
  nested-lmc: {<<: *case, case: nested-lmc}
  scaled-lmc: {<<: *case, case: scaled-lmc}
  wishart-lmc: {<<: *case, case: wishart-lmc, warmup: 24, draws: 50}
  wishart-inverse: {<<: *case, case: wishart-lmc inverse, warmup: 24, draws: 50}
  lmc-censored: {<<: *case, case: lmc censored}
  lmc-neighbours: {<<: *case, case: lmc with neighbours}
  scaled-neighbours: {<<: *case, case: scaled-lmc with neighbours}
  nested-censored-neighbours: {<<: *case, case: nested-lmc censored with neighbours}
  wishart-censored: {<<: *case, case: wishart-lmc censored, warmup: 24, draws: 50}
  poisson: {<<: *case, case: lmc poisson}
  binomial: {<<: *case, case: lmc binomial}
  student: {<<: *case, case: lmc student, warmup: 30, draws: 50}
  poisson-normal: {<<: *case, case: lmc poisson and normal}
  binomial-student-neighbours: {<<: *case, case: lmc binomial and student with neighbours, warmup: 30, draws: 50}
  student-censored: {<<: *case, case: lmc student and normal censored, warmup: 30, draws: 50}
  space-time-families: {<<: *space-time, case: space-time poisson and student, warmup: 6, draws: 12}
  staircase: {<<: *case, case: staircase}
  kernel-convolution: {<<: *case, case: kernel-convolution, warmup: 15, draws: 35}
  stationary-stick-breaking: {<<: *case, case: stationary-stick-breaking, warmup: 30, draws: 100}
  stick-breaking: {<<: *case, case: stick-breaking, warmup: 30, draws: 100}
