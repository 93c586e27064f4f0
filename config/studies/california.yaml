format_version: 1
title: CO, NO and NO2 over California
paper: california

data:
  simulated: california-simulated
  observed: epa-california-2020
  archive: epa-california-1999  # or carb-california-1999, for your own AQMIS exports
model: conditional-lmc
outcomes: [CO, NO, NO2]
transform: log
crs: "+proj=lcc +lat_1=34 +lat_2=40.5 +lat_0=37 +lon_0=-120 +datum=WGS84 +units=km"
holdout: 5
# Draws are independent and cheap here, so even the preview has enough.
draws: {quick: 500, full: 2500}
cores: 1  # A chain takes less time than starting its job.
set:
  # The paper's priors, worked out from each analysis's least-squares fit. Any given under `priors` replace them.
  default_priors: least-squares

analyses:
  base:
    sensitivity:
      literal: {set: {default_priors: least-squares-at-zero}}
      wide: {set: {default_priors: wide}}
  no2-alone: {outcomes: [NO2]}
  no2-given-co: {outcomes: [CO, NO2]}
  order-co-no2-no: {outcomes: [CO, NO2, NO]}
  order-no-co-no2: {outcomes: [NO, CO, NO2]}
  order-no-no2-co: {outcomes: [NO, NO2, CO]}
  order-no2-co-no: {outcomes: [NO2, CO, NO]}
  order-no2-no-co: {outcomes: [NO2, NO, CO]}

summaries:
  surfaces:
    function: california.summaries.surfaces
    analyses: [base]
    cells: {quick: 70, full: 120}
    draws: {quick: 40, full: 50}
  held-out:
    function: california.summaries.held_out
    analyses: [no2-alone, no2-given-co, base]
    draws: 1000
