title: >-
  Daily means of 16 July 1999, the paper's day, at the California sites with all of CO, NO and NO2. The paper
  took them from the Air Resources Board; these are the records of that day in EPA's archive.
credit: "Source: US Environmental Protection Agency, Air Quality System."
original: true
# For another year change the addresses; for another state, day or pollutant change `read`.
files:
  - url: https://aqs.epa.gov/aqsweb/airdata/daily_42101_1999.zip
  - url: https://aqs.epa.gov/aqsweb/airdata/daily_42602_1999.zip
  - url: https://aqs.epa.gov/aqsweb/airdata/daily_NONOxNOy_1999.zip
read:
  states: [CA]
  start: 1999-07-16
  end: 1999-07-16
  variables: [CO, NO, NO2]
  units: {CO: ppm, NO: ppm, NO2: ppm}
complete: true
