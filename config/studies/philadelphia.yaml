format_version: 1
title: PM2.5 and PM10 over Philadelphia
paper: philadelphia

data:
  simulated: philadelphia-simulated
  observed: epa-north-carolina-2018
  archive: epa-philadelphia-1992
model: staircase
outcomes:
  simulated: [PM2.5, PM10]
  observed: [PM2.5, PM10]
  archive: [PM10]
transform: log
keep:
  simulated: []
  observed: [370510009, 370630015, 370670022, 370810013, 371190041, 371190042, 371830014,  # both, all year
             371050002, 371070004,  # PM2.5 until July, and PM10 until March
             370570002]
  archive: []
holdout:
  simulated: [Roxborough]
  observed: [370570002]
  archive: 1
# Draws are independent and cheap here, so even the preview has enough.
draws: {quick: 500, full: 1000}
cores: 1  # A chain takes less time than starting its job.

analyses:
  base: {set: {estimator: moments, smoothing: 0}}  # as in the paper
  smooth: {set: {estimator: moments, smoothing: 2}}
  em: {}  # the model's defaults

summaries:
  predictions:
    function: philadelphia.summaries.predictions
    analyses: [base, smooth, em]
    tracts: 483
    cells: {quick: 60, full: 120}
    # FIPS codes: Pennsylvania with New Jersey, and North Carolina.
    area: {simulated: ["42", "34"], observed: ["37"], archive: ["42", "34"]}
    crowding: {simulated: 7, observed: 500, archive: 7}
