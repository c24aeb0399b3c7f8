"""Small random pandapower nets, and what plain pandapower makes of an answer written into one."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.opf.settings import CustomCase as DispatchCase
from hbmo_problems.reconfiguration.settings import CustomCase as FeederCase
from support.made_feeders import searched
from support.opf_nets import cost_of

_BRANCHES = ("line", "trafo", "trafo3w")
_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_OPTIONS = (
    ("enforce_p_lims", True, 0.4),
    ("enforce_q_lims", True, 0.4),
    ("consider_line_temperature", True, 0.3),
    ("neglect_open_switch_branches", True, 0.2),
    ("voltage_depend_loads", False, 0.3),
    ("trafo_model", "pi", 0.3),
    ("trafo3w_losses", "star", 0.3),
    ("trafo3w_losses", "lv", 0.2),
    ("switch_rx_ratio", 0.5, 0.2),
    ("max_iteration", 25, 0.2),
    ("calculate_voltage_angles", False, 0.1),
    ("trafo_loading", "power", 0.03),
    ("distributed_slack", True, 0.03),
    ("damping", 0.5, 0.03),
)
_REFUSED = ("trafo_loading", "distributed_slack", "damping", "calculate_voltage_angles")


@cache
def _empty():
    return pp.create_empty_network()


def empty_net():
    return deepcopy(_empty())


class _Maker:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.net = empty_net()
        self.net.sn_mva, self.net.f_hz = float(rng.choice([1, 10, 100])), int(rng.choice([50, 60]))
        self._indices = iter(rng.permutation(300).tolist())
        chosen = {key: value for key, value, chance in _OPTIONS if self.maybe(chance)}
        pp.set_user_pf_options(self.net, **chosen)

    def maybe(self, chance=0.5):
        return bool(self.rng.random() < chance)

    def pick(self, values):
        return values[self.rng.integers(len(values))]

    def add(self, create, *arguments, **keys):
        return create(self.net, *arguments, index=next(self._indices), **keys)

    def buses(self, count, kv):
        return [self.add(pp.create_bus, kv, min_vm_pu=0.94, max_vm_pu=1.06) for _ in range(count)]

    def rating(self):
        figures = {"parallel": self.pick([1, 1, 2, 3]), "df": self.pick([1.0, 0.8])}
        return figures | {"max_loading_percent": self.pick([100.0, 80.0])}

    def line(self, start, end, km, max_i_ka, **more):
        figures = (km * self.rng.uniform(0.5, 1.5), 0.15, 0.35, self.pick([0.0, 10.0, 150.0]))
        rated_ka = 99999.0 if self.maybe(0.1) else max_i_ka * self.rng.uniform(0.8, 1.5)
        more |= self.rating() | {"temperature_degree_celsius": self.rng.uniform(0, 80)}
        return self.add(pp.create_line_from_parameters, start, end, *figures, rated_ka, **more)

    def trafo(self, hv, lv):
        keys = self.rating() | {"tap_pos": self.pick([-1, 0, 1])}
        return self.add(pp.create_transformer, hv, lv, "25 MVA 110/20 kV", **keys)

    def trafo3w(self, hv, mv, lv):
        kind = "63/25/38 MVA 110/20/10 kV"
        index = self.add(pp.create_transformer3w, hv, mv, lv, kind, max_loading_percent=90.0)
        self.net.trafo3w.loc[index, "shift_mv_degree"] = 150.0
        return index

    def coupled(self, bus, **keys):
        (other,) = self.buses(1, self.net.bus.vn_kv[bus])
        self.add(pp.create_switch, bus, other, "b", **keys)
        return other

    def load(self, bus, p_mw):
        p_mw *= self.rng.uniform(0.5, 1.5)
        is_ignored = self.net.user_pf_options.get("voltage_depend_loads") is False
        keys = {"scaling": self.pick([1.0, 0.7, 1.2]), "const_z_p_percent": 40.0 * is_ignored}
        self.add(pp.create_load, bus, p_mw, p_mw / 5, **keys)

    def limits(self, p_mw, q_mvar):
        scaling = {"scaling": self.pick([1.0, 0.5, 1.5])}
        keys = {"min_p_mw": p_mw / 10, "max_p_mw": p_mw}
        return scaling | keys | {"min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}

    def fixed_sgen(self, bus, p_mw):
        """Its set points are beyond its limits."""
        keys = self.limits(p_mw / 2, p_mw / 10)
        self.add(pp.create_sgen, bus, p_mw, p_mw / 4, controllable=False, **keys)

    def priced(self, kind, index, price):
        price *= self.rng.uniform(0.7, 1.3)
        if self.maybe():
            pp.create_poly_cost(self.net, index, kind, price, cp0_eur=9, cp2_eur_per_mw2=0.05)
        else:
            pp.create_pwl_cost(self.net, index, kind, [[-300, 5, price], [5, 300, 1.4 * price]])


def _equip(make, high, low):
    """Adds each of storage, motors, wards, impedances and the like, perhaps."""
    net, rng = make.net, make.rng
    small = {"min_q_mvar": -1, "max_q_mvar": 1, "scaling": make.pick([1.0, 0.8])}
    if make.maybe():
        keys = small | {"min_p_mw": -3, "max_p_mw": 2, "controllable": make.maybe(0.7)}
        index = make.add(pp.create_storage, low[1], rng.uniform(-1, 1), 9, **keys)
        if keys["controllable"]:
            make.priced("storage", index, -30)
    if make.maybe():
        keys = small | {"min_p_mw": 1, "max_p_mw": 4, "controllable": True}
        make.priced("load", make.add(pp.create_load, make.pick(low), 2, **keys), -35)
    if make.maybe():
        make.add(pp.create_motor, make.pick(low), 1, 0.9, efficiency_percent=95)
    if make.maybe():
        make.add(pp.create_ward, make.pick(high), *rng.uniform(-1, 2, 4))
    if make.maybe(0.4):
        make.add(pp.create_xward, high[1], *rng.uniform(-1, 2, 4), 2, 80, 1.01)
    if make.maybe():
        back = make.pick([{}, {"rtf_pu": 0.05, "xtf_pu": 0.18, "bt_pu": 0.003}])
        make.add(pp.create_impedance, high[1], high[3], 0.04, 0.2, 100, **back)
    if make.maybe(0.4):
        limits = {
            f"{side}_q_{end}_mvar": sign * 25
            for side, sign in (("min", -1), ("max", 1))
            for end in ("from", "to")
        }
        figures = (make.pick([5, -5]), 1.5, make.pick([0, 0.2]), 1.02, 1.01)
        make.add(pp.create_dcline, high[1], high[2], *figures, max_p_mw=20, **limits)
    if make.maybe():
        shares = {
            f"const_{kind}_{power}_percent": rng.uniform(0, 50) for kind in "zi" for power in "pq"
        }
        make.add(pp.create_load, make.pick([*low, high[3]]), 2, 0.5, **shares)
    if make.maybe():
        ranges = [[-9, 0, -2], [0, 9, 3]]
        pp.create_pwl_cost(net, net.sgen.index[0], "sgen", ranges, power_type="q", check=False)
    if make.maybe(0.4):
        _tabulate_steps(net, rng)


def _tabulate_steps(net, rng):
    """The transformer's tap and the shunt then follow tables."""
    steps, tabled = {"id_characteristic": 0, "step": [-1, 0, 1, 2]}, {"id_characteristic_table": 0}
    net.trafo = net.trafo.assign(tap_dependency_table=True, tap_changer_type="Tabular", **tabled)
    net.shunt = net.shunt.assign(step_dependency_table=True, **tabled)
    spans = {"voltage_ratio": (0.98, 1.02), "angle_deg": (-1, 1), "vk_percent": (10, 14)}
    for name, own in (
        ("trafo", spans | {"vkr_percent": (0.2, 0.4)}),
        ("shunt", {"q_mvar": (-1.5, 0.5), "p_mw": (0, 0.01)}),
    ):
        figures = {column: rng.uniform(*span, 4) for column, span in own.items()}
        net[f"{name}_characteristic_table"] = pd.DataFrame(steps | figures)


def meshed_net(seed):
    """For a dispatch: a 110 kV ring that feeds a 20 kV one."""
    make = _Maker(seed)
    high, low = make.buses(4, 110.0), make.buses(3, 20.0)
    for start, end in zip(high, [*high[1:], high[0]], strict=True):
        line = make.line(start, end, 15, 0.25)
    if make.maybe():
        make.add(pp.create_switch, high[0], line, "l", closed=make.maybe())
    make.line(low[0], low[1], 2, 0.4)
    make.line(low[1], make.coupled(low[2], z_ohm=make.pick([0.0, 0.1])), 2, 0.4)
    make.trafo(high[1], low[0])
    if make.maybe(0.6):
        (tertiary,) = make.buses(1, 10.0)
        trafo3w = make.trafo3w(high[2], low[2], tertiary)
        if make.maybe():
            make.load(tertiary, 3)
        else:
            make.add(pp.create_switch, tertiary, trafo3w, "t3", closed=False)
    for bus, p_mw in ((high[2], 25), (high[3], 15), (low[1], 5), (low[2], 4)):
        make.load(bus, p_mw)
    make.add(pp.create_shunt, low[1], -0.5, step=make.pick([0, 2]), max_step=2)
    wide = {"min_p_mw": -200, "max_p_mw": 200, "min_q_mvar": -100, "max_q_mvar": 100}
    for bus in high[:1] + high[3:] * make.maybe(0.25):
        keys = wide | {"va_degree": make.pick([0.0, 20.0]), "controllable": make.maybe()}
        make.priced("ext_grid", make.add(pp.create_ext_grid, bus, 1.02, **keys), 30)
    keys = make.limits(40, make.pick([8, 30])) | {"controllable": make.maybe(0.8)}
    make.priced("gen", make.add(pp.create_gen, high[2], 20, 1.01, **keys), 35)
    keys = make.limits(8, 3) | {"controllable": True}
    make.priced("sgen", make.add(pp.create_sgen, low[2], 2, **keys), 25)
    make.fixed_sgen(low[1], 2)
    _equip(make, high, low)
    return make.net


def feeder_net(seed):
    """For a reconfiguration: one or two 20 kV substations, with ties and elements of every kind."""
    make = _Maker(seed)
    high, fed = make.buses(2, 110.0), make.buses(1, 20.0)
    make.add(pp.create_ext_grid, high[0], 1.03)
    make.trafo(high[0], fed[0])
    make.add(pp.create_ext_grid, high[1], 1.02)
    if make.maybe():
        fed += make.buses(1, 20.0)
        make.trafo3w(high[1], fed[1], *make.buses(1, 10.0))
    for bus in make.buses(6, 20.0):
        start = make.pick(fed)
        line = make.line(start, bus, 4, 0.15)
        for end in (end for end in (start, bus) if make.maybe(0.7)):
            make.add(pp.create_switch, end, line, "l")
        make.load(make.coupled(bus, z_ohm=make.pick([0.0, 0.1])) if make.maybe(0.2) else bus, 1.8)
        fed.append(bus)
    for _ in range(3):
        ends = make.rng.choice(fed, 2, replace=False).tolist()
        line = make.line(*ends, 3, 0.15, in_service=make.maybe(0.8))
        for end in ends[: make.pick([1, 2])]:
            make.add(pp.create_switch, end, line, "l", closed=False)
    make.fixed_sgen(fed[-1], 2)
    make.add(pp.create_shunt, fed[-2], -0.2)
    _add_to_feeder(make, fed)
    return make.net


def _add_to_feeder(make, fed):
    net, rng = make.net, make.rng
    for _ in range(make.pick([0, 1, 2])):
        ends = rng.choice(fed[1:], 2, replace=False).tolist()
        make.add(pp.create_switch, *ends, "b", closed=False, z_ohm=make.pick([0.0, 0.0, 0.1]))
    for bus in rng.choice(fed[2:], make.pick([0, 1, 2]), replace=False).tolist():
        keys = make.limits(1.5, make.pick([0.3, 5]))
        make.add(pp.create_gen, bus, 1.0, make.pick([1.0, 1.0, 1.01]), **keys)
    if make.maybe():
        make.add(pp.create_storage, make.pick(fed), make.pick([-0.6, 0.4]), 2, 0.1, scaling=0.9)
    if make.maybe(0.3):
        make.add(pp.create_motor, make.pick(fed), 0.4, 0.85, efficiency_percent=92)
    if make.maybe(0.3):
        make.add(pp.create_ward, make.pick(fed), 0.2, 0.05, 0.1, 0.04)
    if make.maybe(0.3):
        make.add(pp.create_xward, make.pick(fed), 0.2, 0.05, 0.1, 0.04, 1.0, 12.0, 1.01)
    if make.maybe(0.3):
        (far,) = make.buses(1, 20.0)
        one_way = {"rtf_pu": 0.012, "xtf_pu": 0.017} if make.maybe() else {}
        ends = rng.permutation([make.pick(fed), far]).tolist()
        make.add(pp.create_impedance, *ends, 0.01, 0.02, 5, **one_way)
        make.load(far, 0.5)
    if make.maybe(0.2) and not len(net.gen):
        make.add(pp.create_dcline, fed[-1], fed[-3], 0.5, 2, 0.01, 1.0, 1.0)
    if make.maybe():
        for name in ("z_p", "i_p", "z_q", "i_q"):
            net.load[f"const_{name}_percent"] = rng.choice([0.0, 20, 45], len(net.load))


def _hourly_factors(net, seed):
    """For two hours: the factor of every load and that of all generation, and one bus's own."""
    rng = np.random.default_rng(seed)
    return [(*rng.uniform(0.2, 1.3, 3).tolist(), net.load.bus.iloc[hour]) for hour in range(2)]


def _in_hour(net, load, generation, own, bus):
    net = deepcopy(net)
    for name in ("load", "motor"):
        net[name]["scaling"] *= np.where(net[name].bus == bus, own, load)
    for name in ("sgen", "gen"):
        net[name]["scaling"] *= generation
    return run(net)


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def written(case, solution):
    text = case.solved_files(solution)["solved.json"].decode()
    return pp.from_json_string(text, empty_dict_like_object=empty_net())


def run(net):
    """With the net's own options. Numba would only take long to compile."""
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    return net


def without_generator(net, name, weights=None):
    """A solved net solved again under a distributed slack, by these weights or by capacity.

    Its external grid becomes a gen, since runpp would else share out all that the grid gives.
    """
    net, (table, index) = deepcopy(net), name.split()
    for ward in net.xward[net.xward.in_service].itertuples():
        # runpp's distributed slack fails on an extended ward, so its parts stand in.
        inner = pp.create_bus(net, 110.0)
        pp.create_gen(net, inner, 0, ward.vm_pu, controllable=False, max_p_mw=0)
        pp.create_ward(net, ward.bus, ward.ps_mw, ward.qs_mvar, ward.pz_mw, ward.qz_mvar)
        figures = (1, ward.r_ohm, ward.x_ohm, 0, 99)
        pp.create_line_from_parameters(
            net, ward.bus, inner, *figures, temperature_degree_celsius=20
        )
    net.xward = net.xward[:0]
    ((number, grid),) = net.ext_grid.iterrows()
    keys = grid[["vm_pu", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]].to_dict()
    own = pp.create_gen(net, grid.bus, net.res_ext_grid.p_mw[number], controllable=True, **keys)
    net.ext_grid["in_service"] = False
    if table == "ext_grid":
        table, index = "gen", own
    net[table].loc[int(index), "in_service"] = False
    weight = net.gen.max_p_mw * net.gen.controllable
    if weights:
        weight = net.gen.index.map(lambda at: weights.get(f"gen {at}", 0))
    net.gen["slack_weight"] = np.array(weight, float) * net.gen.in_service
    net.gen["slack"] = net.gen.index == net.gen.slack_weight.idxmax()
    pp.set_user_pf_options(net, distributed_slack=True)
    return run(net)


def after_outage(net, name):
    """Solved without one circuit, one three-winding transformer, one winding or one generator."""
    if name.split()[0] in _UNITS:
        return without_generator(net, name)
    net, (table, index, *side) = deepcopy(net), name.split()
    index = int(index)
    if side:
        pp.create_switch(net, net.trafo3w[f"{side[0]}_bus"][index], index, "t3", closed=False)
    elif table in ("line", "trafo") and net[table].parallel[index] > 1:
        net[table].loc[index, "parallel"] -= 1
    else:
        net[table].loc[index, "closed" if table == "switch" else "in_service"] = False
    return run(net)


def loading_percent(net, name):
    """pandapower gives none for a three-winding transformer whose tertiary is dead."""
    table, results = net[name], net[f"res_{name}"]
    if name != "trafo3w":
        return results.loading_percent
    hv, mv = (
        results[f"i_{s}_ka"] * table[f"vn_{s}_kv"] / table[f"sn_{s}_mva"] for s in ("hv", "mv")
    )
    return results.loading_percent.fillna(100 * np.sqrt(3) * np.maximum(hv, mv))


def keeps_limits(net, *, is_emergency=False, has_units=True):
    bus, vm_pu = net.bus, net.res_bus.vm_pu
    low, high = (0.9, 1.1) if is_emergency else (bus.min_vm_pu, bus.max_vm_pu)
    excess = [*(low - vm_pu), *(vm_pu - high)]
    for name in (name for name in _BRANCHES if len(net[name])):
        allowed = net[name].max_loading_percent * (1.3 if is_emergency else 1)
        excess += [*(loading_percent(net, name) / allowed - 1)]
    for name in (name for name in _UNITS if has_units and "min_p_mw" in net[name]):
        table, results = net[name], net[f"res_{name}"]
        for column in ("p_mw", "q_mvar"):
            over = np.maximum(table[f"min_{column}"] - results[column], 0)
            over += np.maximum(results[column] - table[f"max_{column}"], 0)
            is_set = name not in ("ext_grid", "gen") or (name, column) == ("gen", "p_mw")
            counts = table.in_service & (table.controllable.eq(True) | (not is_set))
            excess += [*over[counts] / 100]
    for end in ("from", "to") if has_units else ():
        q_mvar = -net.res_dcline[f"q_{end}_mvar"]
        excess += [*(net.dcline[f"min_q_{end}_mvar"] - q_mvar) / 100]
        excess += [*(q_mvar - net.dcline[f"max_q_{end}_mvar"]) / 100]
    return np.nanmax(excess) <= 1e-6 and holds_voltages(net)


def holds_voltages(net):
    return (abs(net.res_gen.vm_pu - net.gen.vm_pu)[net.gen.in_service] < 1e-6).all() and all(
        np.allclose(net.res_dcline[end], net.dcline[end], rtol=0, atol=1e-6)
        for end in ("vm_from_pu", "vm_to_pu")
    )


def _loaded(settings):
    try:
        return settings.load()
    except InputError as error:
        faults = error.faults
    assert all(any(name in fault for name in _REFUSED) for fault in faults), faults
    return None


def _holds_results(net):
    stored = deepcopy(net)
    run(net)
    assert stored.converged
    for name in ("res_bus", "res_line", "res_trafo", "res_ext_grid", "res_sgen"):
        np.testing.assert_allclose(stored[name].loc[net[name].index], net[name], atol=1e-5)
    return net


def check_dispatch(seed, folder):
    """Whether an answer is feasible, or None if the net is refused by the name of an option."""
    source = meshed_net(seed)
    # After an outage a further grid keeps its MW, where plain pandapower would keep its angle.
    outages = ("all", "generators") if len(source.ext_grid) == 1 and seed % 2 else ()
    if (case := _loaded(DispatchCase(saved(source, folder), outages))) is None:
        return None
    guess = case.problem.guess(2, np.random.default_rng(seed))[1]
    genes = searched(case, 1000).genes if seed % 3 else guess
    solution, fast = case.decode(genes), case.problem.evaluate(genes[None])
    verdict, net = case.verify(solution), _holds_results(written(case, solution))
    assert fast.objective[0] == pytest.approx(verdict.objective, rel=1e-6)
    if holds_voltages(net):
        assert cost_of(net) == pytest.approx(verdict.objective, rel=1e-6)
    is_feasible = keeps_limits(net) & (not outages or _survives(case, solution, net))
    assert verdict.feasible == (fast.violation[0] == 0) == is_feasible, verdict.violations
    return verdict.feasible


def _survives(case, solution, net):
    (table,) = (table for table in case.tabulate(solution) if table.name == "outages")
    states = {row[0]: row[3] for row in table.rows}
    for name, state in states.items():
        if state == "a grid, left out":
            continue
        after = after_outage(net, name)
        is_split = after.res_bus.vm_pu.count() < net.res_bus.vm_pu.count()
        assert not is_split or state == "splits, left out", name
        if "left out" not in state:
            assert keeps_limits(after, is_emergency=True) == (state != "broken"), name
    for kind in _BRANCHES:
        loaded = net[kind].index[loading_percent(net, kind) > 1e-6]
        assert {f"{kind} {index}" for index in loaded} <= states.keys()
    return "broken" not in states.values()


def check_reconfiguration(seed, folder):
    """As `check_dispatch`. Every other net has a profile."""
    source, profile = feeder_net(seed), folder / "hours.csv" if seed % 2 else None
    hours = _hourly_factors(source, seed)
    if profile:
        rows = (f"{n},,{a!r},{b!r}\n{n},{bus},{c!r}," for n, (a, b, c, bus) in enumerate(hours))
        profile.write_text("\n".join(["hour,bus,load_factor,generation_factor", *rows]))
    settings = FeederCase(saved(source, folder), voltage_limits=True, profile=profile)
    if (case := _loaded(settings)) is None:
        return None
    genes = searched(case, 100).genes if seed % 3 else case.problem.initial
    solution, fast = case.decode(genes), case.problem.evaluate(genes[None])
    replay, net = case.verifier.replay(solution), _holds_results(written(case, solution))
    nets = [_in_hour(net, *factors) for factors in hours] if profile else [net]
    loss = sum(map(_loss_kw, nets))
    verified = replay.value(case.model.objectives[0])
    assert [fast.objective[0], verified] == pytest.approx([loss] * 2, rel=1e-6)
    is_feasible = all(_keeps_ratings_and_voltages(each) for each in nets)
    assert (not replay.violations) == (fast.violation[0] == 0) == is_feasible, replay.violations
    return is_feasible


def _loss_kw(net):
    loss_mw = sum(net[f"res_{kind}"].pl_mw.sum() for kind in (*_BRANCHES, "impedance"))
    return 1000 * (loss_mw + (net.res_switch.p_from_mw + net.res_switch.p_to_mw).sum())


def _keeps_ratings_and_voltages(net):
    """A gen at its MVAr limit gives up its voltage, which breaks no limit of a feeder."""
    net.gen["vm_pu"] = net.res_gen.vm_pu
    return keeps_limits(net, has_units=False)
