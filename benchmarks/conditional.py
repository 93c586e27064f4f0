"""The conditional model on 63 sites by 3 outcomes, beside NumPyro."""

from measure import against_numpyro

FLAGS = [
    *("--model", "conditional-lmc", "--outcomes", "CO,NO,NO2"),
    *("--prior", "beta=normal(mean=0, sd=10)", "--prior", "alpha=normal(mean=0, sd=10)"),
    *("--prior", "sigma2=inverse_gamma(shape=2, scale=0.4)", "--prior", "phi=gamma(shape=0.5, rate=20)"),
]

if __name__ == "__main__":
    against_numpyro("conditional", FLAGS, 400_000, ["--warmup", "1000", "--draws", "20000"])
