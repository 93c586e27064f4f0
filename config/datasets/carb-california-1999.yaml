title: Daily means of 16 July 1999, from hourly AQMIS exports, at the sites with all of CO, NO and NO2.
credit: "Source: California Air Resources Board."
original: true
paths: [data/carb]
missing: >-
  CARB has no files to download. Export hourly CO, NO and NO2 for that day from its AQMIS site into data/carb/,
  and list each CARB site number with its coordinates in data/carb-sites.csv (columns site, lon, lat).
read:
  sites: data/carb-sites.csv
  start: 1999-07-16
  end: 1999-07-16
  daily: true
  variables: [CO, NO, NO2]
  units: {CO: ppm, NO: ppm, NO2: ppm}
complete: true
