# %% tags=["parameters"]
results = "results/example/.steps/results.json"

# %%
from coregion.papers.any_study import exhibits
from coregion.papers.any_study.ranking import ranking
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
    report.show(exhibits.gaps(study, name), *exhibits.network(study, name))

# %%
ranked, remarks = ranking(study)
if ranked or remarks:
    report.section("Which analysis predicts best?")
    report.say(*remarks)
    report.show(*ranked)

# %%
for name in analyses:
    report.section(f"Analysis: {name}")
    report.show(*exhibits.predictions(study, name), *exhibits.predictive_checks(study, name))
    report.show(exhibits.posterior(study, name))
    report.sensitivity(name)

# %% [markdown]
# ## Diagnostics

# %%
report.diagnostics(*analyses)

# %% [markdown]
# ## Provenance

# %%
report.end()
