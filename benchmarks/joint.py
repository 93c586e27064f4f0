"""The joint LMC on 250 sites by 2 outcomes, beside NumPyro."""

from measure import against_numpyro

FLAGS = [
    *("--model", "lmc", "--outcomes", "income,price", "--covariates", "z1,z2"),
    *("--prior", "beta=normal(mean=0, sd=1000)", "--prior", "T=inverse_wishart(df=3, scale=1)"),
    *("--prior", "tau2=inverse_gamma(shape=2, scale=0.1)", "--prior", "phi=uniform(low=0.1, high=3)"),
]

if __name__ == "__main__":
    against_numpyro("joint", FLAGS, 15_000, ["--warmup", "300", "--draws", "2000", "--dense"])
