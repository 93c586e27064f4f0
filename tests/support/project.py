"""A small project with two analyses, whose report draws nothing so that runs are quick."""

from support.conditional import network

STUDY = """\
data: stations.csv
outcomes: [a, b]
model: conditional-lmc
chains: 2
cores: 1
paper: plain
analyses:
  base:
    priors:
      phi: gamma(shape=2, rate=10)
  other:
    seed: 2
"""
NOTEBOOK = """\
# %% tags=["parameters"]
results = ""

# %%
from coregion.studies.report import Report

report = Report(results)
report.begin()
report.end()
"""


def small_project(folder, study=STUDY):
    files = {
        "config/studies/mine.yaml": study,
        "config/published/plain.yaml": "",
        "reports/plain.py": NOTEBOOK,
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    network(outcomes=2).to_csv(folder / "stations.csv", index=False)
    return folder


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
