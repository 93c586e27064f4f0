title: >-
  Annual means for 2020 at the California sites that measure all of CO, NO and NO2. They stand in for the
  paper's daily means of 16 July 1999.
credit: "Source: US Environmental Protection Agency, Air Quality System."
files:
  - url: https://raw.githubusercontent.com/Mack-Antrim/3155FinalProject/87aa402a1956abeec6749d18ab62e067ac41b7aa/annual_conc_by_monitor_2020.zip
    sha256: 9228b12d18adadefdda187291e266215b42c54b7b0c966b635315d62da155165
read:
  states: [CA]
  variables: [CO, NO, NO2]
  units: {NO: ppm, NO2: ppm}  # as in the paper
complete: true
