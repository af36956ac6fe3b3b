"""Runs each example small, and holds it to its own truth."""

from pathlib import Path

import jax.numpy as jnp
import pytest
from pytest import approx

from examples import (
    demo,
    gene_expression,
    greeks,
    improvement,
    inventory,
    mixture,
    nile,
    regimes,
    service_rate,
    supervised,
    synthetic,
)
from tests.truth import assert_unbiased


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def agree(tables, word, **tolerance):
    """Each number with this word in its name is its truth, and a plot was saved."""
    found, truth = ({k: float(x) for k, x in table.items() if word in k} for table in tables)
    assert found
    assert list(Path("out").glob("*.png"))
    assert found == approx(truth, **tolerance)


def test_demo(tmp_path):
    ends, prices, tables = demo.main(steps=400)
    assert ends["aj.grad_estimate"] == approx(0.5, abs=0.01)
    assert ends["jax.grad"] > 0.9
    agree(prices, "", rel=0.01)
    agree(tables, "ELBO", abs=1.0)
    assert tables[0]["held-out ELBO"] > -195  # Latents that carry nothing give about -206.
    assert {path.name for path in tmp_path.glob("out/*")} == {"bakery.png", "coin.png", "vae.png"}


def test_supervised():
    agree(supervised.main(steps=4000), "", rel=0.01)


@pytest.mark.slow
def test_cartpole():
    pytest.importorskip("gymnax")
    from examples import cartpole

    tables = cartpole.main(steps=60)
    agree(tables, "return", rel=0.01)
    assert tables[1]["mean return"] >= cartpole.SOLVED


def test_mixture():
    tables = mixture.main(steps=1500)
    agree(tables, "ELBO", abs=0.5)
    agree(tables, "mean", abs=0.02)
    agree(tables, "sd", rel=0.1)


@pytest.mark.slow
def test_synthetic():
    tables = synthetic.main(steps=3000)
    agree(tables, "error", rel=0.05)
    agree(tables, "guess", rel=0.1)


@pytest.mark.slow
def test_greeks(capsys):
    tables = greeks.main(num_samples=50_000)
    for greek in "call delta", "digital delta", "barrier vega":
        agree(tables, greek, rel=0.03)
    agree(tables, "gamma", rel=1e-3)
    assert "would be biased" in capsys.readouterr().out


@pytest.mark.parametrize("option", greeks.PAYOFFS)
def test_every_greek_is_unbiased(option):
    price = lambda market: greeks.exact_price(market, option)
    assert_unbiased(greeks.discounted_payoff, greeks.MARKET, price, option)


@pytest.mark.slow
def test_inventory():
    agree(inventory.main(), "cost", rel=0.01)


def test_the_exact_cost_of_the_inventory():
    assert_unbiased(inventory.cost, jnp.array([5.0, 20.0]), inventory.exact_cost, n=20_000)


@pytest.mark.slow
def test_gene_expression():
    agree(gene_expression.main(samples=500, steps=8), "", rel=0.25)


@pytest.mark.slow
def test_service_rate():
    agree(service_rate.main(steps=300), "", rel=0.02)


@pytest.mark.slow
def test_improvement():
    agree(improvement.main(steps=300), "", abs=0.01)


@pytest.mark.slow
def test_regimes():
    tables = regimes.main()
    agree(tables, "", abs=0.01)
    assert list(tables[1].values()) == approx([-508.636, -181.263], abs=1e-3)


def test_nile():
    tables = nile.main(steps=150, num_particles=500)
    agree(tables, "likelihood", abs=0.5)
    assert tables[1]["noise variance"] == approx(15_100, rel=0.02)
    assert tables[1]["level variance"] == approx(1_470, rel=0.05)
