import pickle

import numpy as np
import pytest

from hbmo import AskTell, Space, Variable

BOX = [(-5, 5)] * 3


def bowl(points):
    return ((points - 1) ** 2).sum(axis=1)


def limit(points):
    return points.sum(axis=1)


def test_constrained_mixed_minimum_is_found_within_maxfev():
    search, asked = AskTell(BOX, integrality=[1, 0, 0], x0=[5, 5, 5], rng=0, maxfev=3000), []
    while len(points := search.ask()):
        asked += map(tuple, points)
        values = np.where(points[:, 1] < -4, np.nan, bowl(points))
        search.tell(values, constraints=limit(points))
    result = search.result
    assert asked[0] == (5, 5, 5)
    assert result.nfev == len(asked) == len(set(asked)) == 3000
    assert (result.success, result.maxcv, result.x[0]) == (True, 0, 0)
    assert result.fun == pytest.approx(3, abs=1e-3)


def test_saved_search_goes_on_as_if_it_had_never_stopped(tmp_path):
    path, steady = tmp_path / "search", AskTell(BOX, rng=3)
    AskTell(BOX, rng=3).save(path)
    for _ in range(12):
        search = AskTell.load(path)
        points = search.ask()
        assert (points == steady.ask()).all()
        search.save(path)
        search = pickle.loads(pickle.dumps(AskTell.load(path)))
        for each in (search, steady):
            each.tell(bowl(points), constraints=limit(points))
        search.save(path)
    assert AskTell.load(path).result.fun == steady.result.fun
    assert list(tmp_path.iterdir()) == [path]


def test_exhausted_grid_has_nothing_more_to_ask():
    search = AskTell(Space([Variable.categorical("kind", 3), Variable("tap", 0, 1, 0.5)]), rng=0)
    while len(points := search.ask()):
        search.tell(bowl(points))
    assert (search.result.nfev, search.result.fun) == (9, 0)


def test_misuse_is_named_and_loses_nothing(tmp_path):
    search = AskTell(BOX, rng=0)
    with pytest.raises(RuntimeError, match="before the first tell"):
        _ = search.result
    with pytest.raises(RuntimeError, match=r"Call ask\(\)"):
        search.tell([1.0])
    points = search.ask()
    search.ask()[:] = 0
    with pytest.raises(ValueError, match="each of the 32 asked points"):
        search.tell([1.0])
    with pytest.raises(TypeError, match="NaN for a failure"):
        search.tell([None] * 32)
    with pytest.raises(TypeError, match="true and false"):
        search.tell(np.ones(32), constraints=np.ones(32) > 0)
    with pytest.raises(ValueError, match="a row for each"):
        search.tell(bowl(points), constraints=points.T)
    search.tell(bowl(points), constraints=points + 9)
    assert not search.result.success
    assert search.result.maxcv == search.result.x.max() + 9
    with pytest.raises(ValueError, match="gave 3 constraint values"):
        search.tell(bowl(search.ask()))
    (tmp_path / "notes").write_text("x")
    with pytest.raises(ValueError, match="damaged, or was not written"):
        AskTell.load(tmp_path / "notes")
