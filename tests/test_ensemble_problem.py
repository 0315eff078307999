"""The model as the ensemble sees it: factoring, layout, costs and sites."""

import numpy as np
import pytest
import stim
from helpers import mechanisms, model, surface
from steps import Bench, call
from workloads import side_by_side

import stim_gdsbp as gds
from stim_gdsbp.ensemble.problem import layout
from stim_gdsbp.ensemble.problem.costs import change_priors
from stim_gdsbp.ensemble.problem.graph import COST_UNIT, WEIGHT_UNIT
from stim_gdsbp.ensemble.problem.sites import list_sites

QUBIT = "error(0.01) D0 D1; error(0.02) D2 D3 L0; error(0.03) D0 D1 D2 D3 L0"


@pytest.mark.parametrize("distance", [3, 5])
def test_a_surface_code_is_factored_into_two_graphs(distance):
    dem = model(surface(distance, 0.001))
    bench = Bench(dem)
    assert bench.graph.parts.is_graph.tolist() == [True]
    assert bench.space.shortcut.paths.sheets.is_grown.sum() == (distance + 1) * (distance**2 - 1) // 2
    assert set(bench.symptoms) == {frozenset(np.flatnonzero(row[:-1]).tolist()) for row in mechanisms(dem)[1]}
    for link in range(bench.num_columns, len(bench.symptoms)):
        columns = bench.graph.columns_of[link]
        assert bench.syndrome(columns) == bench.symptoms[link]
        assert bench.graph.is_watched[columns].sum() == 1


@pytest.mark.parametrize(("rate", "is_graph"), [(0.0001, True), (0.3, False)])
def test_a_graph_may_have_rare_hyperedges(rate, is_graph):
    dem = model(surface(3, 0.001)) + stim.DetectorErrorModel(f"error({rate}) D1 D9 D17")
    assert Bench(dem).graph.parts.is_graph.tolist() == [is_graph]


def test_costs_are_log_odds_and_a_weight_sums_over_links():
    bench = Bench(QUBIT)
    x, z, y = bench.find(0, 1), bench.find(2, 3, logical=True), bench.find(0, 1, 2, 3, logical=True)
    (prior,) = gds.GDSMatrix.from_detector_error_model(stim.DetectorErrorModel(QUBIT.replace(";", "\n"))).pauli_priors
    expected = np.sort(prior[1:]) / prior[0]
    assert bench.costs[[x, z, y]] / COST_UNIT == pytest.approx(-np.log(expected), abs=0.002)
    assert bench.weights[[x, z]] / WEIGHT_UNIT == pytest.approx(-np.log(expected[:2] + expected[2]), abs=0.05)


def test_changed_priors_cost_what_they_would_in_a_model_and_are_then_forgotten():
    bench, random = Bench(model(surface(3, 0.01))), np.random.default_rng(0)
    prices, before = bench.space.prices, (bench.costs.copy(), bench.weights.copy())
    everything, model_priors = np.arange(len(prices.priors), dtype=np.uint32), prices.priors.copy()
    for _ in range(10):
        nodes, priors = random.choice(everything, 5, replace=False), model_priors.copy()
        priors[nodes] = random.dirichlet(np.ones(4), 5) * (priors[nodes] > 0)
        call(change_priors, bench.graph, prices, nodes, priors[nodes])
        for mechanism, cost in enumerate(bench.costs):
            (name,) = prices.outcomes.of_mechanism[mechanism][:1]
            own = priors[name >> 2]
            if len(prices.outcomes.of_mechanism[mechanism]) == 1:
                assert cost / COST_UNIT == pytest.approx(np.log(own.max() / own[name & 3 ^ own.argmax()]), abs=0.002)
        assert not np.array_equal(bench.weights, before[1])
    call(change_priors, bench.graph, prices, everything[:0], model_priors[:0])
    assert np.array_equal(bench.costs, before[0])
    assert np.array_equal(bench.weights, before[1])


def test_sites_are_listed_part_by_part():
    bench = Bench(";".join(f"error(0.1) D{k} D{k + 3}" for k in range(70)))
    sites = bench.space.sites
    sites.syndrome[:] = np.packbits(np.isin(range(128), [1, 2, 3, 4, 63, 64, 71]), bitorder="little")
    call(list_sites, bench.graph, sites)
    assert sites.checks[: sites.count].tolist() == [1, 4, 64, 2, 71, 3, 63]
    assert sites.stops[[0, 3, 5]].tolist() == [3, 5, 7]
    assert not sites.places.any()


def test_bundles_of_parts_change_no_answer(monkeypatch):
    dem = side_by_side(model(surface(3, 0.01)), 12) + stim.DetectorErrorModel("error(0.8) D0 D1 L12")
    shots, results, counts = dem.compile_sampler(seed=0).sample(50)[0], [], []
    for room in 10**9, 500:
        monkeypatch.setattr(layout, "_MECHANISMS_IN_CACHE", room)
        decoder = gds.Decoder.from_detector_error_model(dem, "gds-ensemble")
        results.append(decoder.decode_detailed(shots))
        counts.append(len(decoder._core.engine.graph.parts.bundles))
    assert counts[0] == 1 < 4 < counts[1]
    for field in "predictions", "paulis", "flips", "converged", "iterations":
        assert np.array_equal(*(getattr(result, field) for result in results))
    assert results[0].error_probability == pytest.approx(results[1].error_probability)
