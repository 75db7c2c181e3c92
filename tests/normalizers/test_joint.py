"""Stages, searches and stacks inside a pipeline."""

import pickle

import numpy as np
import pytest
from skorch.callbacks import Callback

from stforecast import FAN, RRN, SAN, DishTS, NoRIN, RevIN, TransformedTargetForecaster
from stforecast.normalizers._stack import as_normalizer
from stforecast.training._trainer import Trainer
from tests.support import FH, NEURAL, NORMALIZERS, each, make_layer, make_spec, randn, tiny, weights


@each("backbone", NEURAL)
@each("kind", NORMALIZERS)
def test_every_normalizer_with_every_backbone(kind, backbone, y):
    pipe = (kind() * tiny(backbone, max_steps=2)).fit(y[:80].mask(y > 200), fh=FH)
    assert np.isfinite(pipe.predict()).all(axis=None)


class RememberStart(Callback):
    def on_train_begin(self, net, **_):
        self.start_ = weights(net.module_.normalizer)


def test_san_is_trained_first_and_then_frozen(y):
    starts = []
    for epochs in 1, 2:
        model = tiny(max_epochs=2, callbacks=[("start", RememberStart())])
        net = (SAN(pretrain_epochs=epochs) * model).fit(y, fh=FH).net_
        starts.append(dict(net.callbacks_)["start"].start_)
        np.testing.assert_equal(weights(net.module_.normalizer), starts[-1])
    assert not np.allclose(starts[0]["mixture"], starts[1]["mixture"])


@each("kind", [DishTS, FAN])
def test_auxiliary_losses_reach_training_but_not_validation(kind, y):
    without, full = (
        (kind(prior_weight=weight) * tiny(lr=1e-12)).fit(y, fh=FH).net_.history[-1]
        for weight in (0, 1)
    )
    assert full["train_loss"] > without["train_loss"] + 0.01
    assert full["valid_loss"] == pytest.approx(without["valid_loss"])


def test_a_stack_applies_its_members_in_order():
    stack = make_layer(as_normalizer([RevIN(), RRN()]), make_spec(), jitter=0.2)
    first, second = stack.layers
    past, z = randn(3, 12, 4, 2), randn(3, 5, 4, 2)
    inner, state = first.encode(past)
    encoded, states = stack.encode(past)
    assert encoded.equal(second.encode(inner)[0])
    assert stack.decode(z, states).equal(first.decode(second.decode(z, {}), state))


def test_rrn_takes_the_forecasters_graph_and_lets_a_level_through(y):
    ring = np.roll(np.eye(4), 1, axis=1)
    pipe = (RRN() * tiny(adjacency=ring)).fit(y, fh=FH)
    np.testing.assert_allclose(
        pipe.normalizer_.layer_.blocks[0].graph.dense, (ring + np.eye(4)) / 2
    )
    X = y.to_numpy()[None, :6]
    moved = pipe.normalizer_.transform(X + 100) - pipe.normalizer_.transform(X)
    np.testing.assert_allclose(moved, 100 / y.to_numpy().std())


def test_the_norin_search_starts_warm_and_keeps_the_best(y):
    warm = (NoRIN() * tiny()).fit(y, fh=FH)
    pipe = (NoRIN(n_trials=4, verbose=False) * tiny()).fit(y, fh=FH)
    study = pipe.normalizer_.study_
    assert len(study.trials) == 4
    assert study.trials[0].value == pytest.approx(warm.net_.history[-1, "valid_loss"])
    assert pipe.net_.history[-1, "valid_loss"] == pytest.approx(study.best_value)
    assert pipe.normalizer_.layer_.delta.item() == pytest.approx(study.best_params["delta"])
    assert pickle.loads(pickle.dumps(pipe)).normalizer_.study_.best_value == study.best_value


def test_the_norin_search_resumes(y, tmp_path, monkeypatch, capsys):
    fits, train = [], Trainer.train
    monkeypatch.setattr(Trainer, "train", lambda *a, **k: fits.append(1) or train(*a, **k))

    def count_fits(n_trials, **options):
        fits.clear()
        norin = NoRIN(n_trials=n_trials, storage=tmp_path / "study.db")
        TransformedTargetForecaster([norin, RevIN()], tiny(**options)).fit(y, fh=FH)
        return len(fits) - 1

    assert [count_fits(2), count_fits(3), count_fits(3, lr=0.1)] == [2, 1, 3]
    assert "NoRIN search" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"sampler": "gp"}, {"per_channel": True}], ids=str)
def test_the_norin_search_alone(y, options):
    norin = NoRIN(n_trials=6, verbose=False, random_state=0, **options).fit(y)
    assert norin.study_.best_value < norin.study_.trials[0].value
    assert len(norin.study_.best_params) == (8 if norin.per_channel else 2)


def test_norins_shape_moves_only_on_request(y):
    for learn in False, True:
        norin = (NoRIN(learn_shape=learn) * tiny()).fit(y, fh=FH).normalizer_
        assert np.isclose(norin.layer_.gamma.item(), norin.gamma_, atol=1e-6) != learn
