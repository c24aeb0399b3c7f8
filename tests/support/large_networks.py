"""A chain of any number of buses, as the content of a file of each format."""

import io
import json

import numpy as np
import scipy.io

_BUS = [0, 1, 0.001, 0.0004, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]
_BRANCH = [0, 0, 0.0012, 0.0034, 0, 0, 0, 0, 0, 0, 1, -360, 360]


def _tables(count):
    bus, branch = np.tile(_BUS, (count, 1)), np.tile(_BRANCH, (count - 1, 1))
    bus[:, 0], bus[0, 1] = np.arange(1, count + 1), 3
    branch[:, 0], branch[:, 1] = bus[:-1, 0], bus[1:, 0]
    return {"bus": bus, "gen": np.array([[1, 0, 0, 9, -9, 1, 100, 1, 9, 0]]), "branch": branch}


def as_m(count):
    text = io.StringIO()
    text.write("mpc.baseMVA = 100;\n")
    for name, table in _tables(count).items():
        header = f"mpc.{name} = ["
        np.savetxt(text, table, "%.10g", "\t", ";\n", header=header, footer="]", comments="")
    return text.getvalue().encode()


def as_mat(count):
    content = io.BytesIO()
    scipy.io.savemat(content, {"mpc": {"baseMVA": 100.0, "version": "2", **_tables(count)}})
    return content.getvalue()


def as_json(count):
    figures = {"length_km": 1.0, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.3, "c_nf_per_km": 10.0}
    tables = {
        "bus": [{"name": f"Bus {at}", "vn_kv": 20.0} for at in range(count)],
        "load": [{"bus": at, "p_mw": 0.001, "q_mvar": 0.0004} for at in range(count)],
        "line": [{"from_bus": at, "to_bus": at + 1, **figures} for at in range(count - 1)],
        "switch": [
            {"bus": at, "element": at, "et": "l", "closed": True} for at in range(count - 1)
        ],
        "ext_grid": [{"bus": 0, "vm_pu": 1.0}],
    }
    frames = {name: _frame(rows) for name, rows in tables.items()}
    net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": frames}
    return json.dumps(net).encode()


def _frame(rows):
    data = [list(row.values()) for row in rows]
    table = {"columns": list(rows[0]), "index": list(range(len(rows))), "data": data}
    signature = {"_module": "pandas.core.frame", "_class": "DataFrame"}
    return signature | {"_object": json.dumps(table), "orient": "split"}


WRITERS = {".m": as_m, ".mat": as_mat, ".json": as_json}
