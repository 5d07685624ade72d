"""When a run keeps what it has found."""

from types import SimpleNamespace

from pyomo_excessprob.runner import standby


def test_a_first_plan_is_kept_at_once_and_a_later_one_in_its_time(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(standby, "time", clock)
    run = SimpleNamespace(incumbent=SimpleNamespace(plan=None), history=SimpleNamespace(bound=1.0))
    kept = []
    keeper = standby.Standby(run, lambda: kept.append((clock.now, run.incumbent.plan)))
    for now, plan in [(0.1, None), (0.6, None), (0.7, "first"), (0.8, "next"), (1.3, "next")]:
        clock.now, run.incumbent.plan = now, plan
        if keeper.is_due():
            keeper.attend()
    assert kept == [(0.6, None), (0.7, "first"), (1.3, "next")]
