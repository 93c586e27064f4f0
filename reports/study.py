# %% tags=["parameters"]
results = "results/example/.steps/results.json"

# %%
from coregion.reporting import standard
from coregion.studies.report import Report

report = Report(results)
study = report.study
analyses = [name for name, entry in study.analyses.items() if not entry["varies"]]
report.begin()

# %% [markdown]
# ## Data

# %%
report.data()
views = {
    (study.data(name), frozenset(study.fit(name).observations.variables)): name for name in analyses[::-1]
}
for name in reversed(views.values()):
    report.show(standard.gaps(study, name), *standard.network(study, name))

# %%
ranked, remarks = standard.ranking(study)
if ranked or remarks:
    report.section("Which analysis predicts best?")
    report.say(*remarks)
    report.show(*ranked)

# %%
for name in analyses:
    report.section(f"Analysis: {name}")
    report.show(*standard.predictions(study, name), *standard.predictive_checks(study, name))
    report.show(standard.posterior(study, name), *standard.distrusted(study, name))
    report.sensitivity(name)

# %% [markdown]
# ## Diagnostics

# %%
report.diagnostics(*analyses)

# %% [markdown]
# ## Provenance

# %%
report.end()
