# Override any of these for one run: snakemake --config preset=quick source=observed

preset: full       # or quick, a preview
source: simulated  # or observed, or archive
studies: []        # empty means every file in config/studies/
results: results   # where the output goes
cache:             # where chains are kept; empty means results/chains

# Run lengths for analyses that set none. What is left out here is the model's own default.
presets:
  quick: {chains: 2, draws: 300, warmup: 200, cores: 1}
  full: {}
