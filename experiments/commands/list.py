"""`hbmo list`."""

from argparse import Namespace

from hbmo_experiments.config.catalogue import Catalogue, description
from hbmo_experiments.terminal.tables import show_table


def main(options: Namespace) -> int:
    catalogue = Catalogue(options.config_dir)
    for group in ("problem", "algorithm", "experiment"):
        if rows := [(name, description(path)) for name, path in catalogue.options(group).items()]:
            show_table(f"{group.capitalize()}s", (f"{group}=", "what it is"), rows)
    return 0
