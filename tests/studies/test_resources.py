from coregion.studies.resources import needs_of
from coregion.studies.step import Step


def needs(folder, rows, neighbours):
    (folder / "table.json").write_text(f'{{"format_version": 1, "rows": {rows}}}')
    size = {
        "table": folder / "table.json",
        "outcomes": 2,
        "dense": True,
        "length": 1,
        "neighbours": neighbours,
    }
    return needs_of(Step("fit", "", [], "", {}, {"size": size}))


def test_needs_grow_only_with_the_sites_once_a_model_switches(tmp_path):
    assert needs(tmp_path, 900, "auto") == needs(tmp_path, 900, "all")
    megabytes, minutes = needs(tmp_path, 100_000, "auto")
    assert megabytes < 4000 and minutes < 120 and needs(tmp_path, 200_000, 15)[1] == 2 * minutes
    assert needs(tmp_path, 100_000, 30)[1] > 5 * minutes
