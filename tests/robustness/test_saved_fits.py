"""A saved fit opens whole, in this release and every later one, and a bad file says what is wrong."""

import io
import json
import os
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fixtures.saved_fits import FOLDER, MODELS, headline, tables
from robustness.small_survey import model, tows

import vastpy
from vastpy import InputError, Response
from vastpy.families.built_in import find_family
from vastpy.results.fit import inside

FORMAT_2 = ("spatial", "families", "terms", "seasons")
SPATIAL = FOLDER / "format_1_spatial.vastpy"


@pytest.mark.parametrize(
    "name", ["format_1_spatial", "format_1_families", *(f"format_2_{name}" for name in FORMAT_2)]
)
def test_a_fit_saved_by_an_earlier_release_gives_the_same_numbers(name):
    fit = vastpy.load(FOLDER / f"{name}.vastpy")
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    assert headline(fit) == expected["headline"]
    for key, table in tables(fit).items():
        then = pd.DataFrame(expected[key])
        pd.testing.assert_frame_equal(table[then.columns], then, check_dtype=False, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_saving_and_loading_changes_nothing(name, tmp_path):
    fit = vastpy.fit(MODELS[name](tmp_path))
    fit.save(tmp_path / "first")
    loaded = vastpy.load(tmp_path / "first")
    assert (headline(loaded), loaded.summary(), loaded.left_out) == (
        headline(fit),
        fit.summary(),
        fit.left_out,
    )

    def everything(one):
        return [*tables(one).values(), one.covariance(), one.residuals(), *one.simulate().values()]

    for after, before in zip(everything(loaded), everything(fit), strict=True):
        pd.testing.assert_frame_equal(after, before, check_exact=True)
    xr.testing.assert_identical(loaded.predict_grid(), fit.predict_grid())
    loaded.save(tmp_path / "second")
    assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


def test_values_that_are_not_numbers_survive(tmp_path):
    fit = vastpy.load(SPATIAL)
    inside(fit).record = replace(inside(fit).record, max_gradient=np.nan, converged=False)
    fit.save(tmp_path / "failed")
    loaded = vastpy.load(tmp_path / "failed")
    assert np.isnan(loaded.max_gradient) and "NOT CONVERGED" in loaded.summary()
    assert loaded.parameters["estimate"].isna().sum() >= 3


def test_the_limits_are_those_that_were_fitted(monkeypatch):
    monkeypatch.setattr("vastpy.model.inputs.extreme_years._free_times", None)
    limits = inside(vastpy.load(SPATIAL)).built.limits[0]
    assert (limits.never.tolist(), limits.always.tolist()) == ([2001], [2003])


def altered(folder, change):
    """A copy of a saved fit after `change(manifest, members)`."""
    with zipfile.ZipFile(SPATIAL) as file:
        members = {name: file.read(name) for name in file.namelist()}
    manifest = json.loads(members["fit.json"])
    change(manifest, members)
    with zipfile.ZipFile(folder / "altered.vastpy", "w") as file:
        for name, content in (members | {"fit.json": json.dumps(manifest)}).items():
            file.writestr(name, content)
    return folder / "altered.vastpy"


def as_bytes(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        vastpy.load(altered(tmp_path, lambda manifest, _: manifest.update(format=99)))


def test_truncated_and_foreign_files_are_refused(tmp_path):
    content = SPATIAL.read_bytes()
    for other in (b"", b"year,x,y\n", content[: len(content) // 2], content[:-1], content[300:]):
        (tmp_path / "bad").write_bytes(other)
        with pytest.raises(InputError, match="not a saved fit, or is damaged"):
            vastpy.load(tmp_path / "bad")
    with pytest.raises(InputError, match="There is no saved fit"):
        vastpy.load(tmp_path)


def test_a_flipped_byte_is_refused_or_harmless(tmp_path):
    content, rng, refused = SPATIAL.read_bytes(), np.random.default_rng(0), 0
    vastpy.load(SPATIAL).save(tmp_path / "whole")
    for place in rng.integers(len(content), size=40):
        (tmp_path / "bad").write_bytes(content[:place] + bytes([content[place] ^ 255]) + content[place + 1 :])
        try:
            vastpy.load(tmp_path / "bad").save(tmp_path / "again")
        except InputError:
            refused += 1
        else:
            assert (tmp_path / "again").read_bytes() == (tmp_path / "whole").read_bytes()
    assert refused > 20


def test_a_fit_that_no_longer_gives_its_likelihood_does_not_predict(tmp_path):
    def double_the_ranges(manifest, members):
        name = manifest["inputs"]["range_fraction"]
        members[name] = as_bytes(2 * np.load(io.BytesIO(members[name])))

    with pytest.raises(InputError, match="does not reproduce its own likelihood"):
        vastpy.load(altered(tmp_path, double_the_ranges)).index()


def test_a_family_of_ones_own_must_be_passed_again(tmp_path):
    own = replace(find_family("gaussian"))
    vastpy.fit(model(Response(data=tows(), value="temp", family=own), mesh=None)).save(tmp_path / "fit")
    with pytest.raises(InputError, match=r"families=\[...\]"):
        vastpy.load(tmp_path / "fit")
    assert vastpy.load(tmp_path / "fit", families=[own]).converged


def test_a_saved_fit_cannot_run_code_or_write_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    def pickled(manifest, members):
        members[manifest["estimates"]["psi"]] = as_bytes(np.array([MakesFolder()]))

    def formula(manifest, _):
        design = manifest["inputs"]["responses"][1]["terms"][0]["catchability"]
        design["formula"] = design["variables"][0]["text"] = "I(__import__('os').mkdir('ran'))"

    def family(manifest, _):
        manifest["inputs"]["responses"][0]["family"] = {"name": "os:mkdir", "link": "ran", "built_in": False}

    def outside(manifest, _):
        manifest["estimates"]["psi"] = str(tmp_path / "altered.vastpy")

    def enormous(manifest, members):
        name = manifest["estimates"]["psi"]
        members[name] = members[name].replace(b",), }" + b" " * 12, b"000000000000,), }")

    for change in (pickled, formula, family, outside, enormous):
        with pytest.raises(InputError):
            vastpy.load(altered(tmp_path, change))
    assert vastpy.load(altered(tmp_path, lambda _, members: members.update({"a/../ran": b""}))).converged
    assert os.listdir(tmp_path) == ["altered.vastpy"]
