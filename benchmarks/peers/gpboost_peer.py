"""GPBoost's exponential model with 30 neighbours, in space and in any time.

The arguments are TRAIN TEST OUT OUTCOME TRANSFORM COVARIATE...
It writes the predictive mean and sd on the transformed scale.
"""

import sys

import gpboost
import numpy as np
import pandas as pd
import pyproj

train_file, test_file, out, outcome, transform, *covariates = sys.argv[1:]
train, test = (pd.read_csv(file).dropna(subset=outcome) for file in (train_file, test_file))


def coordinates(frame):
    if "lon" in frame:
        plane = pyproj.Proj(proj="aeqd", lon_0=train["lon"].mean(), lat_0=train["lat"].mean(), units="km")
        xy = np.transpose(plane(frame["lon"], frame["lat"]))
    else:
        xy = frame[["x", "y"]]
    if "time" not in frame:
        return xy
    days = (pd.to_datetime(frame["time"]) - pd.to_datetime(train["time"]).min()).dt.days
    return np.column_stack([days, xy]).astype(float)


def design(frame):
    standard = (frame[covariates] - train[covariates].mean()) / train[covariates].std()
    return np.column_stack([np.ones(len(frame)), standard])


model = gpboost.GPModel(
    gp_coords=coordinates(train),
    cov_function="matern_space_time" if "time" in train else "matern",
    cov_fct_shape=0.5,
    gp_approx="vecchia",
    num_neighbors=30,
    num_parallel_threads=1,
)
model.fit(y=getattr(np, transform.replace("none", "asarray"))(train[outcome].to_numpy()), X=design(train))
found = model.predict(X_pred=design(test), gp_coords_pred=coordinates(test), predict_var=True)
pd.DataFrame({"mean": found["mu"], "sd": np.sqrt(found["var"])}).to_csv(out, index=False)
