"""What the rerun of the Kalman paper claims must not be true of no filter at all."""

from pbvs_ros.experiments import kalman


def test_no_claim_of_a_gain_holds_without_a_filter(monkeypatch):
    monkeypatch.setattr(kalman, "_FILTERS", kalman._FILTERS[:1])  # the bare ones only fill tables
    monkeypatch.setattr(kalman, "_tabulate", lambda *_: None)
    claims = kalman.run(quick=True, subject="epnp").claims
    assert list(claims.values()) == [False] * 4 + [True] * 3  # the last say only "no harm"
