"""The plans are what runs, what `inspect` prints and what the manual says."""

import re
from pathlib import Path

import numpy as np
import pytest

import sparse_kipm as sk
from benchmarks import ablate, cases
from kipm_backends.switches import DECLARED, switched_off
from sparse_kipm.driver import plans
from sparse_kipm.driver.loop import Attempt, Outcome, Stage, always, run_jobs
from sparse_kipm.driver.nonlinear import plans as nonlinear_plans
from sparse_kipm.newton.system import LinearFailure
from sparse_kipm.reporting.inspection import describe

DOCS = Path(__file__).parents[2] / "docs"


class Diary(Attempt):
    """An attempt that ends once a stage has written "done"."""

    def __init__(self, plan, log):
        super().__init__(plan)
        self.log, self.start = log, len(log)

    def outcome(self):
        return Outcome.SOLVED if "done" in self.log[self.start :] else None

    def close(self, outcome):
        self.log.append(outcome)


def writing(word, applies=always):
    return Stage(word, applies, lambda attempt: attempt.log.append(word), optional=False)


def test_the_loop_runs_stages_until_an_outcome_and_follow_ups_before_waiting_jobs():
    def break_down(attempt):
        raise LinearFailure("singular")

    broken = Stage("broken", always, break_down, optional=False)
    jobs = {
        "first": (
            (writing("a"), writing("skipped", lambda _: False), broken, writing("b")),
            ["second", "last"],
        ),
        "second": ((writing("done"), writing("never")), ["third"]),
        "third": ((writing("c"),), []),
        "last": ((writing("d"),), []),
    }
    log, begun = [], []

    def begin(name):
        begun.append(name)
        return Diary(jobs[name][0], log)

    run_jobs("first", begin, lambda attempt, outcome: jobs[begun[-1]][1])
    stalled = Outcome.STALLED
    assert log == ["a", "b", stalled, "done", Outcome.SOLVED, "c", stalled, "d", stalled]


def test_a_switch_takes_its_stage_out_and_comes_back():
    data = [[2, 1], [-1, 2]], [-4, 3]
    with switched_off("dense-active-set", "free-boundary") as asked:
        assert sk.solve(*data).method == "predictor-corrector"
    assert {"dense-active-set", "predictor-corrector"} <= asked
    assert sk.solve(*data).method == "active-set"
    with pytest.raises(KeyError, match="no mechanism"), switched_off("no such thing"):
        pass


def names_in_first_column(page):
    return re.findall(r"^\| `([a-z0-9-]+)` \|", (DOCS / page).read_text("utf-8"), re.MULTILINE)


def test_the_manual_lists_the_stages_in_their_order():
    assert names_in_first_column("numerics.md") == [stage.name for stage in plans.AUTO]
    listed = [
        name for name in names_in_first_column("nonlinear.md") if name not in ("fun", "x0", "jac", "names")
    ]
    assert listed == [stage.name for stage in nonlinear_plans.AUTO]


def test_the_manual_says_what_every_switch_buys():
    ablate.declare_all()
    assert sorted(names_in_first_column("ablation.md")) == sorted(DECLARED)


def test_inspect_follows_the_plan():
    problem = sk.models.obstacle_2d(30)
    assert describe(problem)["method"] == "free-boundary, then predictor-corrector"
    with switched_off("free-boundary"):
        assert describe(problem)["method"] == "predictor-corrector"


@pytest.mark.parametrize("seed", range(4))
def test_eps_does_not_change_the_default_method(seed):
    """A nearly singular matrix stalls near a solution, where `eps` once decided about the correction."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(40, 12)) * 10 ** random.uniform(-5, 5, (40, 1))
    data = A @ A.T, A @ random.normal(size=12) * 1e6
    with switched_off() as usual:
        plain = sk.solve(*data, lb=None)
    with switched_off() as with_eps:
        assert sk.solve(*data, lb=None, eps=1e-3).iterations == plain.iterations
    assert usual == with_eps


def test_the_ablation_reports_lost_answers():
    """Two opposed conditions in odd units need the search for a certificate."""
    chosen = [case for case in cases.from_tests(2) if case.kind.startswith("infeasible")]
    trials = [t for case in chosen for t in ablate.trials(case, ["least-violation"], 60, "auto")]
    (effect,) = ablate.effects(trials)["least-violation"]
    assert 0 < len(effect.lost) <= effect.asked < len(chosen)
    assert not effect.won
