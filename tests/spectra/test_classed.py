"""Tables and matrices of classed counts are fitted as grouped data."""

import csv

import numpy as np
import pytest
import roads
from scipy import stats
from support import history

import rigdrive
from rigdrive import CycleSample, RigdriveWarning, SpectrumOptions, make_spectrum

TRUE = stats.weibull_min(1.3, scale=10)
EDGES = np.linspace(0, 66, 13)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
COUNTS = np.rint(100_000 * np.diff(TRUE.cdf(EDGES)))


def fit(sample, model="weibull", **options):
    return make_spectrum([sample], SpectrumOptions(model=model, **options)).fits[0]


def shape_and_scale(found):
    return found.distribution.parameters["shape"], found.distribution.parameters["scale"]


@pytest.mark.parametrize("model", ["weibull", "weibull3", "auto"])
def test_a_true_weibull_in_twelve_classes_fits(model):
    found = fit(CycleSample.of(CENTRES, COUNTS), model)
    assert found.ks < 0.002 and found.faults == []
    assert found.distribution.extreme(1e-6) == pytest.approx(TRUE.isf(1e-6), rel=0.02)


def test_the_likelihood_is_scipys_for_censored_data(quietly):
    counts = np.histogram(TRUE.rvs(2000, random_state=0), EDGES)[0]
    intervals = np.repeat(np.column_stack([EDGES[:-1], EDGES[1:]]), counts, axis=0)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(interval=intervals), 1.3, scale=10, floc=0)
    assert shape_and_scale(fit(CycleSample.of(CENTRES, counts))) == pytest.approx((shape, scale), rel=1e-3)


def test_a_wrong_model_still_fails_on_classes(quietly):
    counts = COUNTS + np.rint(100_000 * np.diff(stats.norm(40, 4).cdf(EDGES)))
    with pytest.warns(RigdriveWarning, match="the model 'weibull'"):
        assert fit(CycleSample.of(CENTRES, counts)).ks > 0.1


@pytest.mark.parametrize("rows", [slice(2, None), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11]], ids=["gated", "with a gap"])
def test_classes_may_be_missing(rows):
    assert shape_and_scale(fit(CycleSample.of(CENTRES[rows], COUNTS[rows]))) == pytest.approx((1.3, 10), rel=0.01)


def test_a_gate_cuts_at_a_class_edge():
    assert shape_and_scale(fit(CycleSample.of(CENTRES, COUNTS), gate=0.1)) == pytest.approx((1.3, 10), rel=0.01)


@pytest.mark.parametrize("edges", [EDGES, 66 * np.array([0, 0.125, 0.275, 0.425, 0.575, 0.725, 0.85, 0.95, 1])])
def test_upper_edges_are_recognised_and_taken_on_request(quietly, edges):
    table = CycleSample.of(edges[1:], np.ceil(1e6 * np.diff(TRUE.cdf(edges))))
    with pytest.warns(RigdriveWarning, match="look like upper edges"):
        fit(table)
    assert shape_and_scale(fit(table, table_amplitudes="upper-edge")) == pytest.approx((1.3, 10), rel=0.01)


def test_amplitudes_can_be_declared_exact(quietly):
    assert fit(CycleSample.of(CENTRES, COUNTS), table_amplitudes="exact").ks > 0.15


def test_a_mean_rule_scales_the_classes():
    table = CycleSample.of(np.tile(CENTRES, 2), np.tile(COUNTS, 2), np.repeat([99.9, 100.1], 12))
    found = fit(table, mean="goodman", tensile_strength=200)
    assert shape_and_scale(found) == pytest.approx((1.3, 20), rel=0.02)


@pytest.mark.parametrize("kind", ["range-mean", "from-to"])
def test_a_coarse_matrix_gives_the_fit_of_its_record(cli, kind):
    rigdrive.write(history(roads.narrow(np.random.default_rng(0), 100_000)), "road.h5")
    cli("rainflow", "road.h5", "--residue", "repeat", "--matrix", kind, "--classes", 24, "-o", "matrix.h5")
    record, matrix = (
        cli("spectrum", name, "--model", "weibull", "--gate", 20, "--json").json["fits"][0]
        for name in ("road.h5", "matrix.h5")
    )
    assert matrix["parameters"] == pytest.approx(record["parameters"], rel=0.06) and matrix["ks"] < 0.03


@pytest.mark.parametrize("kind", ["range-mean", "from-to"])
def test_a_matrix_in_csv_has_its_class_edges(cli, tmp_path, kind):
    rigdrive.write(history([0.0, 8, 2.5, 5.5, 0]), "road.h5")
    cli("rainflow", "road.h5", "--residue", "discard", "--matrix", kind, "--classes", 4, "-o", "matrix.csv")
    (row,) = csv.DictReader((tmp_path / "matrix.csv").read_text().splitlines())
    edges = [float(row[f"{axis}_{edge}"]) for axis in kind.split("-") for edge in ("lower", "upper")]
    assert edges == {"range-mean": [2, 4, 2, 4], "from-to": [2, 4, 4, 6]}[kind]
